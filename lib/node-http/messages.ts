import type { Socket } from 'node:net';
import type { Request } from '../http/request.js';
import { RequestFlag } from '../http/wire.js';
import {
  findSymbol,
  nodeHttp,
  type NodeRequest,
  type NodeResponse,
  type NodeServer,
  privateSymbol,
} from './internals.js';

type RequestClass = new (socket: Socket) => NodeRequest;
type ResponseClass = new (req: NodeRequest, options: object) => NodeResponse;

/** Node reads no more fields than this unless `maxHeadersCount` says otherwise. */
const MAX_FIELDS = 1000;
/** See {@link Messages.noteFinished}. One reply in eight is enough to raise the count. */
const SWAP_WEIGHT = 8;
const MANY_SWAPS = 64;
/** From Node 24 on, V8 keeps the hidden classes that follow a change of prototype, and hash tables are the slower. */
const SWAPS_ARE_SLOW = parseInt(process.versions.v8) < 13;

/** A constructor that runs `Base` on an object that has `prototype` from the start. */
function withPrototype<Class extends RequestClass | ResponseClass>(Base: Class, prototype: object): Class {
  function Message(this: object, first: unknown, second: unknown): void {
    (Base as unknown as (first: unknown, second: unknown) => void).call(this, first, second);
  }
  Message.prototype = prototype;
  // V8 sizes an object by the chain of its constructors, and turns one that was made too small into a hash table.
  return Object.setPrototypeOf(Message, Base) as Class;
}

/** V8 turns an object into a hash table when it loses a property that was not the last to be added. */
function makeHashTable(object: NodeRequest | NodeResponse, name: 'aborted' | 'sendDate'): void {
  const record = object as unknown as Record<string, unknown>;
  const value = record[name];
  delete record[name];
  record[name] = value;
}

/**
 * Makes the `req` and `res` of one server, with Node's own constructors.
 *
 * Express gives both objects another prototype. After that the V8 of Node 20 and 22 makes a new hidden class for
 * each property that is added to them, on each request, and this is most of what Express costs on Node's own
 * server. It is avoided in one of two ways, neither of which the application can see. If the listener is an
 * Express application, the objects have its prototypes from the start. If the prototypes keep being changed all
 * the same, as behind a wrapper or in a mounted application, the objects are made as hash tables, which need no
 * hidden class.
 */
export class Messages {
  readonly #server: NodeServer;
  readonly #givenRequest: RequestClass;
  readonly #givenResponse: ResponseClass;
  readonly #uniqueHeaders: symbol;
  /** The option `optimizeEmptyRequests`. */
  readonly #closesEmptyRequests: boolean;
  /** The methods that Node's parser knows, as strings that V8 need not look up again. */
  readonly #methods = new Map(nodeHttp().METHODS.map((method) => [method, method]));
  #Request: RequestClass;
  #Response: ResponseClass;
  #listener: unknown;
  #swaps = 0;

  constructor(server: NodeServer) {
    this.#server = server;
    this.#Request = this.#givenRequest = server[privateSymbol(server, 'IncomingMessage')] as RequestClass;
    this.#Response = this.#givenResponse = server[privateSymbol(server, 'ServerResponse')] as ResponseClass;
    this.#uniqueHeaders = privateSymbol(new (nodeHttp().Server)(), 'kUniqueHeaders');
    const optimizes = findSymbol(server, 'OptimizeEmptyRequestsOption');
    this.#closesEmptyRequests = optimizes !== undefined && server[optimizes] === true;
  }

  /** `listener` is what the next requests go to first. */
  prepareFor(listener: unknown): void {
    if (listener === this.#listener) return;
    this.#listener = listener;
    const { IncomingMessage, ServerResponse } = nodeHttp();
    const { handle, request, response } = Object(listener) as Record<string, object | undefined>;
    const isExpress =
      typeof handle === 'function' &&
      request instanceof IncomingMessage &&
      response instanceof ServerResponse;
    // The constructor of a user's class cannot be called on another object.
    const [Request, Response] = [this.#givenRequest, this.#givenResponse];
    const adapts =
      isExpress && Request === (IncomingMessage as unknown) && Response === (ServerResponse as unknown);
    this.#Request = adapts ? withPrototype(Request, request) : Request;
    this.#Response = adapts ? withPrototype(Response, response) : Response;
  }

  /** Undefined if Node's parser would refuse it. */
  knownMethod(method: string): string | undefined {
    return method === 'GET' ? 'GET' : this.#methods.get(method);
  }

  newRequest(socket: Socket, request: Request, method: string): NodeRequest {
    const { joinDuplicateHeaders, maxHeadersCount } = this.#server;
    const req = new this.#Request(socket);
    const isHttp10 = (request.flags & RequestFlag.Http10) !== 0;
    req.httpVersionMajor = 1;
    req.httpVersionMinor = isHttp10 ? 0 : 1;
    req.httpVersion = isHttp10 ? '1.0' : '1.1';
    req.joinDuplicateHeaders = joinDuplicateHeaders;
    req.url = request.rawTarget;
    req.method = method;
    req.upgrade = (request.flags & RequestFlag.AsksUpgrade) !== 0;

    const fields = request.rawHeaders();
    const limit = 2 * (maxHeadersCount ?? MAX_FIELDS);
    const count = limit > 0 ? Math.min(fields.length, limit) : fields.length;
    req._addHeaderLines(fields, count);
    const headers = count === fields.length ? request.nodeHeaders(fields) : undefined;
    if (headers !== undefined) req.headers = headers;
    if (this.#swaps >= MANY_SWAPS) makeHashTable(req, 'aborted');
    return req;
  }

  newResponse(req: NodeRequest, highWaterMark: number): NodeResponse {
    const server = this.#server;
    const { rejectNonStandardBodyWrites } = server;
    const res = new this.#Response(req, { highWaterMark, rejectNonStandardBodyWrites });
    res._keepAliveTimeout = server.keepAliveTimeout;
    res._maxRequestsPerSocket = server.maxRequestsPerSocket;
    res[this.#uniqueHeaders] = server[this.#uniqueHeaders];
    if (this.#closesEmptyRequests && !('content-length' in req.headers || 'transfer-encoding' in req.headers))
      req._dumpAndCloseReadable!();
    if (this.#swaps >= MANY_SWAPS) makeHashTable(res, 'sendDate');
    return res;
  }

  /** Keeps a count that is high while the application often changes the prototype of a reply. */
  noteFinished(res: NodeResponse): void {
    if (SWAPS_ARE_SLOW && Object.getPrototypeOf(res) !== this.#Response.prototype)
      this.#swaps = Math.min(this.#swaps + SWAP_WEIGHT, 4 * MANY_SWAPS);
    else if (this.#swaps > 0) this.#swaps--;
  }
}
