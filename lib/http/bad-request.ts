import { SwooleError } from '../core/errors.js';

interface BadRequestOptions extends ErrorOptions {
  /** For the reply. */
  headers?: Record<string, string>;
}

/**
 * A fault of the client. Unless a listener catches it, it is answered with its status and message, and not
 * reported. So a message must hold no secret, and only a short piece of what the client sent.
 */
export class BadRequest extends SwooleError {
  readonly headers: Record<string, string> | undefined;

  constructor(
    message: string,
    readonly status = 400,
    options?: BadRequestOptions,
  ) {
    super('ERR_BAD_REQUEST', message, options);
    this.headers = options?.headers;
  }
}

export const tooLarge = (setting: string): BadRequest =>
  new BadRequest(`The request is larger than ${setting}.`, 413);
