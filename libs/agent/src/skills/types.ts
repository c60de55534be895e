import type { JsonSchema } from '@entente/contracts';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { HandlerContext } from '../handling/routes.js';
import type { Reply } from '../messages/draft.js';
import type { Message } from '../messages/message.js';
import type { Parts } from '../messages/parts.js';

/** Any Standard Schema, such as zod's. Without one, anything passes. */
export type Schema = StandardSchemaV1 | undefined;

export interface Skill<Input extends Schema = Schema, Output extends Schema = Schema> {
  /** A letter, and then letters, digits, `_` and `-`. Case does not count. */
  name: string;
  /** For people and models that choose among skills. */
  description: string;
  /** Checks the message's content. The handler gets what it gives. */
  input?: Input;
  /** Checks what the handler returns. The asker gets what it gives. */
  output?: Output;
  /** What the directory lists for `input`. By default the schema is asked for it. */
  inputSchema?: JsonSchema | undefined;
  /** Likewise, for `output`. */
  outputSchema?: JsonSchema | undefined;
}

type Checked<S> = S extends StandardSchemaV1 ? StandardSchemaV1.InferOutput<S> : unknown;
type Unchecked<S> = S extends StandardSchemaV1 ? StandardSchemaV1.InferInput<S> : unknown;
/** The symbol is `NO_REPLY`. */
type Answer<S> = Unchecked<S> | Message | Reply | Parts | symbol;

export type SkillHandler<Input extends Schema, Output extends Schema, Context = HandlerContext> = (
  message: Message<Checked<Input>>,
  context: Context,
) =>
  | Answer<Output>
  | PromiseLike<Answer<Output>>
  | Generator<Answer<Output>>
  | AsyncIterable<Answer<Output>>;
