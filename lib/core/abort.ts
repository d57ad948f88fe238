// This package aborts some signals in the ordinary course of things, as when a client leaves. A listener that
// passes such a signal on is rejected with its reason, and has then done as it was told, not failed.
const reasons = new WeakSet<object>();

export function abortAsExpected(controller: AbortController, message: string): void {
  if (controller.signal.aborted) return;
  const reason = new DOMException(message, 'AbortError');
  reasons.add(reason);
  controller.abort(reason);
}

/** Whether `error` comes from {@link abortAsExpected}. Node's own functions wrap the reason in an AbortError. */
export function isExpectedAbort(error: unknown): boolean {
  const { name, cause } = Object(error) as Partial<Error>;
  return reasons.has(error as object) || (name === 'AbortError' && reasons.has(cause as object));
}
