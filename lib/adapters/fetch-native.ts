// Node's own Fetch classes, and the means by which a light class passes for one of them.

let classes: { Request: typeof Request; Response: typeof Response } | undefined;

/** A light object has itself under this key, so that its private fields can be reached from a Proxy of it too. */
export const SELF = Symbol('light object');

/** They make Node's own objects, also after the globals are overridden. To name one loads all of fetch, so this is done at the first use. */
export function nativeClasses(): NonNullable<typeof classes> {
  return (classes ??= { Request, Response });
}

/**
 * Makes the instances of `Light` instances of `Native` too. Each member that `Light` does not have itself is
 * that of the object that `nativeOf` gives, also one that a later version of Node adds.
 */
export function standIn<Instance extends { [SELF]: Instance }>(
  Light: { prototype: Instance; name: string },
  Native: { prototype: object; name: string },
  nativeOf: (light: Instance) => object,
  /** Where Node keeps an object's state under symbols, its own code reads those directly. */
  sample: object = {},
): void {
  const forward = (key: string | symbol, { value, enumerable }: PropertyDescriptor): void => {
    const call = function (this: Instance, ...args: unknown[]): unknown {
      // A program may call a method of the global class on what `fetch` gave it.
      const native = this[SELF] ? nativeOf(this[SELF]) : this;
      return Reflect.apply(Reflect.get(Native.prototype, key) as () => unknown, native, args);
    };
    const get = function (this: Instance): unknown {
      return Reflect.get(nativeOf(this[SELF]), key);
    };
    const how = typeof value === 'function' ? { value: call, writable: true } : { get };
    Object.defineProperty(Light.prototype, key, { ...how, enumerable, configurable: true });
  };
  for (const source of [Native.prototype, sample]) {
    for (const key of Reflect.ownKeys(source)) {
      const descriptor = Object.getOwnPropertyDescriptor(source, key)!;
      if (Object.hasOwn(Light.prototype, key))
        Object.defineProperty(Light.prototype, key, { enumerable: descriptor.enumerable });
      else if (key !== Symbol.toStringTag) forward(key, source === sample ? {} : descriptor);
    }
  }
  Object.setPrototypeOf(Light.prototype, Native.prototype);
  Object.defineProperty(Light, 'name', { value: Native.name });
}
