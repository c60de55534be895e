// A skill's handler, between the check of what it takes and the check of what it gives.
import {
  expectsReply,
  issuesText,
  messageOf,
  skillInput,
  type JsonSchema,
} from '@entente/contracts';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { RejectMessage } from '../errors.js';
import { isStream } from '../handling/handler-run.js';
import { fromValue, toValue } from '../messages/content.js';
import { NO_REPLY, relayed, Reply, reply } from '../messages/draft.js';
import { Message } from '../messages/message.js';
import { Parts } from '../messages/parts.js';
import type { Skill } from './types.js';

/** Their content is no result. */
const NO_RESULTS = /^(error|sorry|failure|refuse|not-understood|eos)$/i;

export type AnyHandler<Context> = (message: Message, context: Context) => unknown;

export function checked<Context>(
  skill: Skill,
  inputSchema: JsonSchema,
  handler: AnyHandler<Context>,
): AnyHandler<Context> {
  const { name, input, output } = skill;

  async function checkedContent(content: unknown): Promise<unknown> {
    if (content instanceof Parts) {
      const main = await checkedContent(fromValue(content.body.content));
      return content.body.content
        ? new Parts({ ...content.body, content: toValue(main) })
        : content;
    }
    const result = await output!['~standard'].validate(content);
    if (!result.issues) return result.value;
    throw new Error(`the skill ${name} gave bad output: ${textOf('output', result.issues)}`);
  }

  async function checkedAnswer(answer: unknown): Promise<unknown> {
    if (answer === NO_REPLY) return answer;
    if (answer instanceof Message) return checkedAnswer(relayed(answer));
    if (!(answer instanceof Reply)) return checkedContent(answer);
    if (NO_RESULTS.test(answer.draft.performative ?? '')) return answer;
    return reply({ ...answer.draft, content: await checkedContent(answer.draft.content) });
  }

  async function* checkedStream(
    answers: AsyncIterable<unknown> | Iterable<unknown>,
  ): AsyncGenerator {
    for await (const answer of answers) yield await checkedAnswer(answer);
  }

  return async (message, context) => {
    if (input) {
      const bad = (why: string): Reply =>
        refuse(message, `bad input for the skill ${name}: ${why}`);
      let given: unknown;
      try {
        given = skillInput(message.mail.envelope.content, inputSchema);
      } catch (error) {
        return bad(messageOf(error));
      }
      const result = await input['~standard'].validate(given);
      if (result.issues) return bad(textOf('input', result.issues));
      message = message.withContent(result.value);
    }
    const answer = await handler(message, context);
    if (!output) return answer;
    return isStream(answer) ? checkedStream(answer) : checkedAnswer(answer);
  };
}

/** A sender that waits hears `sorry`. Other mail becomes a dead letter, so that it is not lost. */
export function refuse({ mail: { envelope } }: Message, comment: string): Reply {
  if (!expectsReply(envelope) || !envelope.sender) throw new RejectMessage(comment);
  return reply({ performative: 'sorry', parameters: { comment } });
}

function textOf(root: string, issues: readonly StandardSchemaV1.Issue[]): string {
  return issuesText(
    root,
    issues.map(({ message, path = [] }) => ({
      message,
      path: Array.from(path, (step) => (typeof step === 'object' ? step.key : step)),
    })),
  );
}
