// A packed leaf is one buffer that replay can respond from with little parsing. In order, it contains:
//
// 1. for each exchange, its request as JSON (rarely needed in replay) and its `json` response body, already encoded
// 2. the manifest: all the remaining data, as a JSON array of `FileManifest`
// 3. the manifest's offset, as a little-endian uint32

import { encodeText } from '../../../exchange/encoding/charset.js';
import { Entry, type EntrySource, mergeSequences, type Tolerance } from '../../files/entry.js';
import { EncodedJsonBody, serializeJsonBody } from '../../files/format/stored-body.js';
import type { StoredExchange, StoredRecording, StoredRequest } from '../../files/format/types.js';

const FOOTER_BYTES = 4;

/** Byte offsets in the buffer. An array keeps the manifest's JSON short. */
type ByteRange = readonly [start: number, end: number];
type Chunk = string | Buffer;

interface ExchangeManifest extends Omit<StoredExchange, 'request'> {
  readonly index: number;
  readonly proxyAddress?: string;
  readonly tolerance?: Tolerance;
  readonly request: ByteRange;
  readonly json?: ByteRange;
}

interface FileManifest extends Omit<StoredRecording, 'exchanges'> {
  readonly file: string;
  exchanges: (ExchangeManifest | PackedExchange)[];
}

/** @param sequences the leaf's entries, grouped by file */
export function packLeaf(sequences: readonly (readonly Entry[])[], allocate: (size: number) => Buffer): Buffer {
  const chunks: Chunk[] = [];
  let size = 0;
  const appendChunk = (chunk: Chunk): ByteRange => {
    const start = size;
    chunks.push(chunk);
    size += Buffer.byteLength(chunk);
    return [start, size];
  };
  const manifest = sequences.flatMap((entries): FileManifest[] => {
    const [firstEntry] = entries;
    if (!firstEntry) return [];
    const { wsrec, upstream, prefix, cassette, wildcard, trace } = firstEntry.recording;
    const generated = firstEntry.generated?.slice();
    const exchanges = entries.map((entry) => packExchange(entry, appendChunk));
    return [{ file: firstEntry.file, wsrec, upstream, prefix, cassette, wildcard, trace, generated, exchanges }];
  });
  const [manifestOffset] = appendChunk(JSON.stringify(manifest));
  const bytes = allocate(size + FOOTER_BYTES);
  let offset = 0;
  for (const chunk of chunks)
    offset += typeof chunk === 'string' ? bytes.write(chunk, offset) : chunk.copy(bytes, offset);
  bytes.writeUInt32LE(manifestOffset, offset);
  return bytes;
}

function packExchange(entry: Entry, appendChunk: (chunk: Chunk) => ByteRange): ExchangeManifest {
  const { stored, index, id, follows, zone, proxyAddress, tolerance } = entry;
  const { recorded, started, provisional, count, upstream, prefix } = stored;
  const request = appendChunk(JSON.stringify(stored.request));
  let { response } = stored;
  let json: ByteRange | undefined;
  const { body } = response;
  if (body && 'json' in body) {
    const text = serializeJsonBody(body);
    json = appendChunk(body.charset ? encodeText(text, body.charset) : text);
    response = Object.assign({}, response, { body: { encoded: body.encoded, wire: body.wire } });
  }
  return {
    index,
    recorded,
    started,
    zone,
    provisional,
    count,
    id,
    follows: follows?.slice(),
    upstream,
    prefix,
    proxyAddress,
    tolerance,
    request,
    json,
    response,
  };
}

/** Returns the leaf's entries in replay order. They retain `bytes`. */
export function unpackLeaf(leaf: string, bytes: Buffer, source: EntrySource): Entry[] {
  const footerOffset = bytes.length - FOOTER_BYTES;
  const manifestOffset = bytes.readUInt32LE(footerOffset);
  const manifest = JSON.parse(bytes.toString('utf8', manifestOffset, footerOffset)) as FileManifest[];
  return mergeSequences(
    manifest.map((fileManifest) => {
      const exchanges = (fileManifest.exchanges as ExchangeManifest[]).map(
        (exchange) => new PackedExchange(exchange, bytes),
      );
      const recording = Object.assign(fileManifest, { exchanges });
      return exchanges.map(
        (stored) => new Entry(fileManifest.file, stored.index, leaf, recording, stored, source, stored.tolerance),
      );
    }),
  );
}

/** A stored exchange backed by a packed leaf. Its request is parsed on each use, since `Entry` caches it. */
class PackedExchange implements StoredExchange {
  readonly index;
  readonly recorded;
  readonly started;
  readonly zone;
  readonly provisional;
  readonly count;
  readonly id;
  readonly follows;
  readonly upstream;
  readonly prefix;
  readonly proxyAddress;
  readonly tolerance;
  readonly response;
  readonly #bytes: Buffer;
  readonly #requestRange: ByteRange;

  constructor(manifest: ExchangeManifest, bytes: Buffer) {
    this.index = manifest.index;
    this.recorded = manifest.recorded;
    this.started = manifest.started;
    this.zone = manifest.zone;
    this.provisional = manifest.provisional;
    this.count = manifest.count;
    this.id = manifest.id;
    this.follows = manifest.follows;
    this.upstream = manifest.upstream;
    this.prefix = manifest.prefix;
    this.proxyAddress = manifest.proxyAddress;
    this.tolerance = manifest.tolerance;
    const { json, response } = manifest;
    if (json)
      response.body = new EncodedJsonBody(
        bytes.subarray(json[0], json[1]),
        response.body?.encoded,
        response.body?.wire,
      );
    this.response = response;
    this.#bytes = bytes;
    this.#requestRange = manifest.request;
  }

  get request(): StoredRequest {
    return JSON.parse(this.#bytes.toString('utf8', ...this.#requestRange)) as StoredRequest;
  }
}
