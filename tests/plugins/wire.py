"""A loopback server that sends exactly the bytes that a test gives it."""

import asyncio
import socket
import ssl
import struct
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from types import SimpleNamespace

import trustme


def reply(status=200, body=b"", **headers):
    lines = {"Content-Length": len(body)} | {k.replace("_", "-"): v for k, v in headers.items()}
    head = "".join(f"{name}: {value}\r\n" for name, value in lines.items() if value is not None)
    return f"HTTP/1.1 {status} X\r\n{head}\r\n".encode(errors="surrogateescape") + body


@dataclass
class Seen:
    method: str
    target: str
    headers: dict
    body: bytes
    writer: asyncio.StreamWriter

    def reset(self):
        linger = struct.pack("ii", 1, 0)
        self.writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        self.writer.transport.abort()


@dataclass
class Wire:
    """`answer` is bytes, or a plain or async function of a request that returns bytes or None."""

    answer: object
    url: str = ""
    seen: list = field(default_factory=list)
    connections: int = 0
    open: set = field(default_factory=set)

    async def talk(self, reader, writer):
        self.connections += 1
        self.open.add(task := asyncio.current_task())
        with suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
            while not writer.is_closing():
                head = (await reader.readuntil(b"\r\n\r\n")).decode(errors="surrogateescape")
                first, *lines = head.split("\r\n")[:-2]
                headers = {k.lower(): v for k, v in (line.split(": ", 1) for line in lines)}
                body = await reader.readexactly(int(headers.get("content-length", 0)))
                self.seen.append(seen := Seen(*first.split(" ")[:2], headers, body, writer))
                answer = self.answer(seen) if callable(self.answer) else self.answer
                if answer := await answer if asyncio.iscoroutine(answer) else answer:
                    writer.write(answer)
        self.open.discard(task)
        writer.close()


@asynccontextmanager
async def serving(answer, tls=None, host="127.0.0.1", port=0):
    wire = Wire(answer)
    server = await asyncio.start_server(wire.talk, host, port, ssl=tls, backlog=1024)
    wire.url = f"http{'s' if tls else ''}://{host}:{server.sockets[0].getsockname()[1]}"
    try:
        yield wire
    finally:
        server.close()
        for task in wire.open:
            task.cancel()
        await asyncio.gather(*wire.open)


def then_close(data):
    def answer(seen):
        seen.writer.write(data)
        seen.writer.close()

    return answer


@asynccontextmanager
async def started(component):
    await component.start()
    try:
        yield component
    finally:
        await component.close()


def make_certificates(folder, name="127.0.0.1"):
    """A new CA's file, a certificate and key from it in one file, and a server's context."""
    authority = trustme.CA()
    certificate = authority.issue_cert(name)
    files = SimpleNamespace(ca=folder / f"ca-{name}.pem", cert=folder / f"cert-{name}.pem")
    authority.cert_pem.write_to_path(files.ca)
    certificate.private_key_and_cert_chain_pem.write_to_path(files.cert)
    files.server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    certificate.configure_cert(files.server)
    return files
