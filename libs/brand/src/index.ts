/**
 * Makes `instanceof` take the instances of this class in any other copy of the SDK too. A program may
 * load two, as `entente` and `@entente/sdk`, and hand what one made to the other.
 *
 * @param name The same in every copy, however a bundler has renamed the class.
 */
export function brand(kind: { prototype: object }, name: string): void {
  const mark = Symbol.for(`entente.${name}`);
  Object.defineProperty(kind.prototype, mark, { value: true });
  Object.defineProperty(kind, Symbol.hasInstance, {
    value(this: unknown, value: Record<symbol, unknown> | null | undefined): boolean {
      // A subclass inherits this function, and its instances are only its own.
      if (this !== kind) return Function.prototype[Symbol.hasInstance].call(this, value);
      return typeof value === 'object' && value?.[mark] === true;
    },
  });
}
