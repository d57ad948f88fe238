import type { Data } from '../core/arguments.js';
import type { ServerMember } from '../server/member.js';
import { native } from '../http/wire.js';
import type { Response } from '../http/response.js';
import { type ConnectionSocket, type Encoding, ownMemory, toBytes } from './socket.js';
import { OutgoingFrames } from './websocket-frames.js';

const LOOK_MS = 20;
/** A leaving worker ends a tunnel that has been silent for this long, and then waits as long for the client. */
const SILENCE_MS = 1000;
const SERVICE_RESTART = 1012;
const GOING_AWAY = 1001;

/** A connection that the application has taken over, after an upgrade or for CONNECT. */
export class Tunnel {
  readonly #frames: OutgoingFrames | undefined;
  #isPaused = false;
  /** The worker has ended the output, and what the application still writes is dropped. */
  #hasSaidGoodbye = false;
  #isActive = true;
  #timer?: NodeJS.Timeout;

  constructor(
    private readonly member: ServerMember,
    private readonly socket: ConnectionSocket,
    private readonly response: Response,
    upgrade: string | undefined,
  ) {
    this.#frames = upgrade?.toLowerCase() === 'websocket' ? new OutgoingFrames() : undefined;
  }

  /** Stops the parsing, and gives the input that had come after the request. */
  open(): Buffer {
    // From here on a failure cannot be answered with a status.
    this.response.sendFramed('', '', false);
    const head = this.member.closed
      ? Buffer.alloc(0)
      : native.openTunnel(this.member.handle, this.response.fd);
    this.socket.noteInput(head.length);
    if (this.member.leaving) this.leave();
    return head;
  }

  receive(chunk: Buffer): void {
    this.#isActive = true;
    this.socket.noteInput(chunk.length);
    if (!this.socket.push(ownMemory(chunk))) this.setReading(false);
  }

  admit(chunk: Data, encoding: Encoding, size: number): Data {
    if (this.#hasSaidGoodbye) return '';
    this.#isActive = true;
    if (this.#frames && !this.#frames.skip(size)) this.#frames.read(toBytes(chunk, encoding));
    return chunk;
  }

  setReading(reading: boolean): void {
    if (this.#isPaused !== reading || this.member.closed) return;
    this.#isPaused = !reading;
    native.pauseBody(this.member.handle, this.response.fd, this.#isPaused);
  }

  endOutput(): void {
    if (!this.member.closed) native.endTunnelOutput(this.member.handle, this.response.fd);
  }

  /**
   * Its state is the application's, and cannot move to another worker. A WebSocket gets a close frame between
   * two of the application's frames, and any other tunnel is ended when it falls silent.
   */
  leave(): void {
    let activeAt = 0;
    this.#timer ??= setInterval(() => {
      const now = performance.now();
      if (this.#isActive || this.socket.writableLength > 0) activeAt = now;
      this.#isActive = false;
      const isSilent = now - activeAt >= SILENCE_MS;
      if (this.#hasSaidGoodbye) return void (isSilent && this.socket.destroy());
      if (this.#frames?.mayClose && this.socket.writableLength === 0) this.#sendClose();
      else if (isSilent) this.endOutput();
      else return;
      this.#hasSaidGoodbye = this.#isActive = true;
    }, LOOK_MS).unref();
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #sendClose(): void {
    const code = this.member.leaving?.hasSuccessor ? SERVICE_RESTART : GOING_AWAY;
    this.response.sendFramed('', Uint8Array.of(0x88, 2, code >> 8, code & 0xff), false);
  }
}
