import { comparable } from './word.js';
import { isList, isQuotation, type Expression } from './expression.js';

/** One side of a unification. */
export interface Scope {
  readonly whole: object;
  /** Those that have been met, by their names in upper case. */
  readonly variables: Map<string, Term>;
}

export function isVariable(expression: Expression | undefined): expression is `?${string}` {
  return typeof expression === 'string' && expression.startsWith('?');
}

/** An expression, or the rest of a list, in a set of those that unification has found equal. */
export class Term {
  /** Equal for terms that differ in their parts at most. A variable has none. */
  readonly shape: string | undefined;
  readonly #expression: Expression;
  readonly #from: number;
  readonly #scope: Scope;
  #parts: Term[] | undefined;
  #next: Term | undefined;

  static of(expression: Expression, scope: Scope, from = 0): Term {
    // As in Lisp, `(a . tail)` is `a` and then the elements of `tail`.
    if (isList(expression) && from > 0 && from === expression.length - 2)
      if (expression[from] === '.') return Term.of(expression[from + 1]!, scope);
    if (!isVariable(expression) || expression === '?') return new Term(expression, scope, from);
    const { whole, variables } = scope;
    const name = comparable(expression, whole);
    if (!variables.has(name)) variables.set(name, new Term(expression, scope, 0));
    return variables.get(name)!;
  }

  private constructor(expression: Expression, scope: Scope, from: number) {
    this.#expression = expression;
    this.#scope = scope;
    this.#from = from;
    this.shape = shapeOf(expression, from, scope);
  }

  /** The term that stands for the whole set. It is a variable only if all of them are. */
  leader(): Term {
    let leader = this.#next;
    if (!leader) return this;
    // Halving the path keeps long chains of variables cheap.
    for (; leader.#next; leader = leader.#next) leader.#next = leader.#next.#next ?? leader.#next;
    return (this.#next = leader);
  }

  follow(leader: Term): void {
    this.#next = leader;
  }

  /** Made on demand, so that a large value which meets a variable is never taken apart. */
  parts(): Term[] {
    const [expression, scope, from] = [this.#expression, this.#scope, this.#from];
    if (isQuotation(expression)) return (this.#parts ??= [Term.of(expression.of, scope)]);
    if (!isList(expression) || from === expression.length) return [];
    return (this.#parts ??= [
      Term.of(expression, scope, from + 1),
      Term.of(expression[from]!, scope),
    ]);
  }

  /** Its parts, or if it was never taken apart, the variables in it that may be bound. */
  inside(): Iterable<Term> {
    if (this.#parts || this.shape === undefined) return this.#parts ?? [];
    const expression = this.#expression;
    const names = variablesIn(isList(expression) ? expression.slice(this.#from) : [expression]);
    return names.flatMap((name) => this.#scope.variables.get(name) ?? []);
  }
}

/** In upper case, once for each time that a variable is named. */
export function variablesIn(expressions: readonly Expression[]): string[] {
  const names: string[] = [];
  const pending = [...expressions];
  for (let item = pending.pop(); item !== undefined; item = pending.pop()) {
    if (isVariable(item) && item !== '?') names.push(item.toUpperCase());
    else if (isQuotation(item)) pending.push(item.of);
    else if (isList(item)) for (const inner of item) pending.push(inner);
  }
  return names;
}

function shapeOf(expression: Expression, from: number, { whole }: Scope): string | undefined {
  if (isList(expression)) return from === expression.length ? '()' : '(';
  if (isQuotation(expression)) return expression.quote;
  return isVariable(expression) ? undefined : comparable(expression, whole);
}
