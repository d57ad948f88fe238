import { isThenable } from '../core/arguments.js';
import type { NativeEvent } from '../core/loop.js';
import { HttpHandler } from '../http/handler.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { PortEvent } from '../server/wire.js';
import { answerHandshake, asksForWebSocket, checkHandshake } from './handshake.js';
import { WEBSOCKET_OPCODE_TEXT } from './wire.js';

const textOf = (event: NativeEvent): string =>
  event.b === 0 ? event.text() : event.block.latin1(event.start, event.end);

/** Runs the WebSockets of one port in one worker, beside its plain requests. */
export class WebSocketHandler extends HttpHandler {
  /** By connection: the request of a handshake whose reply waits for its turn. */
  readonly #admitted = new Map<number, Request>();

  override onEvent(event: NativeEvent): void {
    if (event.type === PortEvent.Message) return this.#onMessage(event);
    if (event.type !== PortEvent.Upgraded) return super.onEvent(event);
    this.onMoved(event.id);
    const request = this.#admitted.get(event.id);
    this.#admitted.delete(event.id);
    this.sink.emitOpenEnded('open', request);
  }

  override onClosed(event: NativeEvent): unknown[] | undefined {
    const info = event.a === 0 ? undefined : [{ code: event.a, reason: event.text() }];
    super.onClosed(event);
    this.#admitted.delete(event.id);
    return info;
  }

  protected override dispatch(request: Request, response: Response): void {
    if (!asksForWebSocket(request)) return super.dispatch(request, response);
    if (!checkHandshake(request, response)) return;
    const conclude = (answer: unknown): void => {
      if (response.isWritable() && answerHandshake(request, response, this.settings, answer)) {
        this.#admitted.set(request.fd, request);
      }
    };
    const { core, port } = this.sink;
    const [listener] = port.listenersOf('handshake');
    try {
      const answer = listener ? listener(core.server, request) : true;
      if (isThenable(answer)) this.watch(answer.then(conclude), response);
      else conclude(answer);
    } catch (error) {
      this.onFailure(response, error);
    }
  }

  #onMessage(event: NativeEvent): void {
    const { id: fd, a: opcode } = event;
    if (this.member.hasJustClosed(fd)) return;
    this.member.countRequest();
    const { core, frequent } = this.sink;
    const data = opcode === WEBSOCKET_OPCODE_TEXT ? textOf(event) : event.bytes();
    const frame = { fd, opcode, data };
    core.call(frequent.message, core.server, frame);
  }
}
