// An NDNts forwarder on loopback, with producers behind it.
// Usage: node forwarder.js PORT SOCKET_PATH   (TCP and UDP on PORT; UDP has an MTU of 1420)
import dgram from "node:dgram";
import { rmSync } from "node:fs";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

import { produce } from "@ndn/endpoint";
import { Forwarder } from "@ndn/fw";
import { L3Face, rxFromPacketIterable, StreamTransport, Transport } from "@ndn/l3face";
import { Component, Data, digestSigning, nullSigner } from "@ndn/packet";

const [port, socketPath] = process.argv.slice(2);
const PRODUCER_NACK = 3;
const SEGMENT = 50;
const SEGMENTS = 12;
const text = (value) => new TextEncoder().encode(value);
const number = (component) => component.value.reduce((sum, byte) => sum * 256 + byte, 0);
const segment = (n) => new Component(SEGMENT, Uint8Array.of(n));

function serve(prefix, handler, dataSigner = digestSigning) {
  produce(prefix, async (interest) => handler(interest), { concurrency: 1000, dataSigner });
}
// Everything after the first component, as a key spells it.
const keyOf = ({ name }) => name.comps.slice(1).map((component) => component.text).join("/");
const reply = (interest, content) => new Data(interest.name, Data.FreshnessPeriod(1000), content);

serve("/echo", (interest) => reply(interest, text(`value of ${keyOf(interest)}`)));
serve("/null", (interest) => reply(interest, text("not signed")), nullSigner);
serve("/gone", (interest) => new Data(interest.name, Data.ContentType(PRODUCER_NACK)));
serve("/big", (interest) => reply(interest, Uint8Array.from({ length: 8000 }, (_, i) => i % 251)));
serve("/slow", async (interest) => {
  await sleep(300);
  return reply(interest, text(keyOf(interest)));
});
serve("/inspect", async (interest) => {
  const { mustBeFresh, canBePrefix, hopLimit, lifetime, appParameters } = interest;
  if (appParameters) await interest.validateParamsDigest();
  const payload = appParameters && new TextDecoder().decode(appParameters);
  return reply(interest, text(JSON.stringify({ mustBeFresh, canBePrefix, hopLimit, lifetime, payload })));
});
// Segment n of /movie is 5,000 bytes of value n. An Interest for /movie itself finds segment 0.
serve("/movie", ({ name }) => {
  const n = name.get(-1).type === SEGMENT ? number(name.get(-1)) : 0;
  const data = new Data(name.getPrefix(1).append(segment(n)), new Uint8Array(5000).fill(n));
  data.finalBlockId = segment(SEGMENTS - 1);
  return data;
});

function addFace(transport) {
  const face = new L3Face(transport);
  const added = Forwarder.getDefault().addFace(face);
  face.addEventListener("down", () => added.close());
}

// NDNts has no UDP listener, so this gives it one peer's datagrams. The fragmenting is its own.
class UdpPeer extends Transport {
  constructor(socket, peer) {
    super({});
    Object.assign(this, { socket, peer });
    this.rx = rxFromPacketIterable(new ReadableStream({ start: (inbox) => (this.inbox = inbox) }));
  }
  get mtu() {
    return 1420;
  }
  async tx(frames) {
    for await (const frame of frames) this.socket.send(frame, this.peer.port, this.peer.address);
  }
}

const peers = new Map();
const udp = dgram.createSocket({ type: "udp4", recvBufferSize: 1 << 20 });
udp.on("message", (datagram, peer) => {
  if (!peers.has(peer.port)) addFace(peers.set(peer.port, new UdpPeer(udp, peer)).get(peer.port));
  peers.get(peer.port).inbox.enqueue(datagram);
});

const accept = (connection) => addFace(new StreamTransport(connection.on("error", () => {})));
rmSync(socketPath, { force: true }); // left behind by a kill
// TCP comes last: once it accepts, all three are ready.
udp.bind(Number(port), "127.0.0.1", () =>
  net.createServer(accept).listen(socketPath, () =>
    net.createServer({ noDelay: true }, accept).listen(Number(port), "127.0.0.1")));
