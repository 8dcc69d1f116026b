// An NDNts application as it would be written for NFD: it connects, registers, and serves an object.
// Usage: node producer.js PORT
import { Version } from "@ndn/naming-convention2";
import { enableNfdPrefixReg } from "@ndn/nfdmgmt";
import { TcpTransport } from "@ndn/node-transport";
import { Name } from "@ndn/packet";
import { BufferChunkSource, serve } from "@ndn/segmented-object";

enableNfdPrefixReg(await TcpTransport.createFace({}, "127.0.0.1", Number(process.argv[2])));
const content = Uint8Array.from({ length: 100_000 }, (_, index) => index % 251);
const prefix = new Name("/ndnts/film");
serve(prefix.append(Version, Date.now()), new BufferChunkSource(content), { producerPrefix: prefix });
