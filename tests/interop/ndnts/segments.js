// An NDNts producer of one signed object in segments, and a consumer that verifies it.
//   node segments.js produce PORT        writes certificate; holds back the second half until the file "go" exists
//   node segments.js fetch PORT NAME     prints the SHA-256 of what it got; trusts certificate if there is one
import { createHash } from "node:crypto";
import { appendFileSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

import { produce } from "@ndn/endpoint";
import { Forwarder } from "@ndn/fw";
import { Certificate, createVerifier, ECDSA, generateSigningKey } from "@ndn/keychain";
import { L3Face, StreamTransport } from "@ndn/l3face";
import { Segment, Version } from "@ndn/naming-convention2";
import { TcpTransport } from "@ndn/node-transport";
import { Data, digestSigning, Name } from "@ndn/packet";
import { discoverVersion, fetch } from "@ndn/segmented-object";
import { Decoder, Encoder } from "@ndn/tlv";

const [role, port, wanted] = process.argv.slice(2);
const SEGMENTS = 120;

if (role === "produce") {
  const [signer, verifier] = await generateSigningKey("/film", ECDSA);
  writeFileSync("certificate", Encoder.encode((await Certificate.selfSign({ privateKey: signer, publicKey: verifier })).data));
  produce("/film", async ({ name }) => {
    const n = name.get(-1).is(Segment) ? name.get(-1).as(Segment) : 0;
    if (n >= SEGMENTS) return undefined; // a consumer asks past the end, and fails if answered
    if (n >= SEGMENTS / 2) appendFileSync("halfway", "");
    while (n >= SEGMENTS / 2 && !existsSync("go")) await sleep(10);
    const data = new Data(new Name("/film").append(Version, 7).append(Segment, n),
      Data.FreshnessPeriod(60_000), new Uint8Array(4000).fill(n));
    data.finalBlockId = Segment.create(SEGMENTS - 1);
    return data;
  }, { concurrency: 1000, dataSigner: signer });
  net.createServer({ noDelay: true }, (connection) => {
    const face = new L3Face(new StreamTransport(connection.on("error", () => {})));
    const added = Forwarder.getDefault().addFace(face);
    face.addEventListener("down", () => added.close());
  }).listen(Number(port), "127.0.0.1");
} else {
  await TcpTransport.createFace({}, "127.0.0.1", Number(port));
  const verifier = existsSync("certificate")
    ? await createVerifier(Certificate.fromData(Decoder.decode(readFileSync("certificate"), Data)))
    : digestSigning;
  const name = await discoverVersion(new Name(wanted), { cOpts: { verifier, retx: 5 } });
  console.log(createHash("sha256").update(await fetch(name, { verifier })).digest("hex"));
  process.exit(0);
}
