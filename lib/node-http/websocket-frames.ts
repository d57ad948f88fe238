const OPCODE_CLOSE = 8;
const HEAD_END = '\r\n\r\n';
const SWITCHES = 'HTTP/1.1 101';

/** Follows what a server writes to a WebSocket (RFC 6455, section 5.2), only to know where its frames end. */
export class OutgoingFrames {
  #stage: 'handshake' | 'frames' | 'over' = 'handshake';
  #handshakeBytes = 0;
  /** How much of {@link HEAD_END} the handshake's last bytes are. */
  #matched = 0;
  readonly #header: number[] = [];
  #payloadLeft = 0;

  /** The handshake was accepted, no frame is half written, and none was a close frame. */
  get mayClose(): boolean {
    return this.#stage === 'frames' && this.#header.length === 0 && this.#payloadLeft === 0;
  }

  /** Passes over bytes whose content does not matter. False if it does, and they must be given to `read`. */
  skip(size: number): boolean {
    if (this.#stage === 'over') return true;
    if (size > this.#payloadLeft) return false;
    this.#payloadLeft -= size;
    return true;
  }

  read(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length && this.#stage !== 'over';) {
      const payload = Math.min(this.#payloadLeft, bytes.length - at);
      this.#payloadLeft -= payload;
      at += payload;
      if (payload > 0) continue;
      if (this.#stage === 'handshake') this.#readHandshake(String.fromCharCode(bytes[at++]));
      else this.#readHeader(bytes[at++]);
    }
  }

  #readHandshake(character: string): void {
    const expected = SWITCHES[this.#handshakeBytes++] ?? character;
    this.#matched = character === HEAD_END[this.#matched] ? this.#matched + 1 : 0;
    if (character !== expected) this.#stage = 'over';
    else if (this.#matched === HEAD_END.length) this.#stage = 'frames';
  }

  #readHeader(byte: number): void {
    const header = this.#header;
    if (header.push(byte) < 2) return;
    const length = header[1] & 0x7f;
    const lengthEnd = 2 + (length === 127 ? 8 : length === 126 ? 2 : 0);
    const maskSize = header[1] & 0x80 ? 4 : 0;
    if (header.length < lengthEnd + maskSize) return;
    this.#payloadLeft =
      length < 126 ? length : header.slice(2, lengthEnd).reduce((sum, next) => sum * 256 + next);
    if ((header[0] & 0x0f) === OPCODE_CLOSE) this.#stage = 'over';
    header.length = 0;
  }
}
