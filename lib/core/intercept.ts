/**
 * Has `handler` called in place of the listeners of one event. Returns the function that gives `emitter` its own
 * `emit` back.
 */
export function interceptEvent(
  emitter: NodeJS.EventEmitter,
  event: string,
  handler: (...args: unknown[]) => unknown,
): () => void {
  const own = Object.getOwnPropertyDescriptor(emitter, 'emit');
  const { emit } = emitter;
  emitter.emit = ((...args: unknown[]) =>
    args[0] === event ? handler(...args) : Reflect.apply(emit, emitter, args)) as never;
  return () => {
    if (own) Object.defineProperty(emitter, 'emit', own);
    else Reflect.deleteProperty(emitter, 'emit');
  };
}
