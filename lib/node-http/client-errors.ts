// What node:http makes of a request that cannot be read.
import { statusLine } from '../http/fields.js';
import type { ConnectionSocket } from './socket.js';

const ERRORS: Record<number, [code: string, message: string] | undefined> = {
  408: ['ERR_HTTP_REQUEST_TIMEOUT', 'Request timeout'],
  431: ['HPE_HEADER_OVERFLOW', 'Parse Error: Header overflow'],
  501: ['HPE_INVALID_TRANSFER_ENCODING', 'Parse Error: Request has invalid `Transfer-Encoding`'],
  505: ['HPE_INVALID_VERSION', 'Parse Error: Invalid HTTP version'],
};

/** The argument of 'clientError'. The native parser tells fewer kinds of fault apart than Node's. */
export function refusalError(status: number, isOfBody: boolean): Error {
  const [code, message] = ERRORS[status] ?? [
    isOfBody ? 'HPE_INVALID_EOF_STATE' : 'HPE_INVALID_HEADER_TOKEN',
    `Parse Error: Invalid ${isOfBody ? 'body' : 'request'}`,
  ];
  return Object.assign(new Error(message), { code });
}

/** For a server that has no 'clientError' listener. */
export function answerClientError(socket: ConnectionSocket, error: NodeJS.ErrnoException): void {
  const status = [408, 431].find((known) => ERRORS[known]![0] === error.code) ?? 400;
  if (socket.writable && !socket._httpMessage?._headerSent)
    socket.write(`${statusLine(status)}Connection: close\r\n\r\n`);
  socket.destroy(error);
}
