// Sends the stream of a Fetch Response.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Request as ServerRequest } from '../http/request.js';
import type { Response as ServerResponse } from '../http/response.js';

type Reader = ReadableStreamDefaultReader<Uint8Array>;
type Reading = ReturnType<Reader['read']>;

/** A client that has stopped sending may still be reading. Only a write can tell, so a silent body is given up. */
const SILENCE_MS = 1000;

async function relay(
  reader: Reader,
  reading: Reading,
  signal: AbortSignal,
  response: ServerResponse,
): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  let waits = false;
  const giveUp = (): void => {
    response.cutOff();
    reader.cancel().catch(() => {});
  };
  const watch = (): void => {
    if (waits) timer = setTimeout(giveUp, response.isWritable() ? SILENCE_MS : 0);
  };
  signal.addEventListener('abort', watch);
  for (; ; reading = reader.read()) {
    waits = true;
    if (signal.aborted) watch();
    const { done, value } = await reading.finally(() => {
      waits = false;
      clearTimeout(timer);
    });
    if (done) return void response.end();
    if (!response.write(value) && !(await response.drain())) return;
  }
}

async function sendChunks(reader: Reader, request: ServerRequest, response: ServerResponse): Promise<void> {
  // A body that is there at once is sent with its length. The head of any other must not wait for it.
  const turn = nextTurn();
  let reading = reader.read();
  const first = await Promise.race([reading, turn]);
  if (first) {
    reading = reader.read();
    if ((await Promise.race([reading, turn]))?.done) return void response.end(first.value);
  }
  if (request.method === 'HEAD') return void response.end();
  if (response.write(first?.value ?? '') || (await response.drain()))
    await relay(reader, reading, request.signal, response);
}

export async function sendStream(
  body: ReadableStream,
  request: ServerRequest,
  response: ServerResponse,
): Promise<void> {
  const reader = body.getReader() as Reader;
  try {
    await sendChunks(reader, request, response);
  } finally {
    // This tells a source whose client has left, and means nothing to one that has ended.
    reader.cancel().catch(() => {});
  }
}
