import { nativeClasses } from './fetch-native.js';
import { LightRequest, prepareLightRequests } from './fetch-request.js';
import { LightResponse, prepareLightResponses } from './fetch-response.js';

/** Up to here Node keeps the state of a request under symbols, which a light request can answer for. */
const readsSymbols = parseInt(process.versions.undici ?? '') < 7;

let isWrapped = false;
let isWrappedFromStart = false;
let isOverridden = false;

/** Whether every `fetch` and `Request` that the program can have got hold of takes a light request. */
export const takesLightRequests = (): boolean => readsSymbols || isWrappedFromStart;

function withNativeInput(args: unknown[]): unknown[] {
  return LightRequest.is(args[0]) ? [LightRequest.nativeOf(args[0]), ...args.slice(1)] : args;
}

function define(name: string, value: unknown): void {
  Object.defineProperty(globalThis, name, { value, writable: true, configurable: true });
}

function wrapRequest(Native: typeof Request): typeof Request {
  const Wrapped: typeof Request = new Proxy(Native, {
    construct: (target, args, newTarget) =>
      Reflect.construct(target, withNativeInput(args), newTarget === Wrapped ? target : newTarget) as object,
  });
  Object.defineProperty(Native.prototype, 'constructor', { value: Wrapped });
  define('Request', Wrapped);
  return Wrapped;
}

/** Has the two calls that take a request give Node's own code the real one. They are the same otherwise. */
function wrapTakers(): void {
  if (isWrapped) return;
  isWrapped = true;
  const apply = (target: typeof fetch, self: unknown, args: unknown[]): unknown =>
    Reflect.apply(target, self, withNativeInput(args));
  define('fetch', new Proxy(fetch, { apply }));
  // Node loads all of fetch when `Request` is first read, and so that must not happen here.
  const original = Object.getOwnPropertyDescriptor(globalThis, 'Request')!;
  Object.defineProperty(globalThis, 'Request', {
    get() {
      Object.defineProperty(globalThis, 'Request', original);
      return wrapRequest(Request);
    },
    set: (value: unknown) => define('Request', value),
    configurable: true,
  });
}

/** For a process that has not yet loaded its program, which may turn out to be a Fetch handler. */
export function prepareGlobals(): void {
  if (readsSymbols || typeof fetch !== 'function') return;
  wrapTakers();
  isWrappedFromStart = true;
}

/** Replaces `Request`, `Response` and `fetch`, once. */
export function overrideGlobals(): void {
  if (isOverridden) return;
  isOverridden = true;
  wrapTakers();
  prepareLightRequests();
  prepareLightResponses();
  Object.defineProperty(LightRequest.prototype, 'constructor', { value: nativeClasses().Request });
  define('Response', LightResponse);
}
