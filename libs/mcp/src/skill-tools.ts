// Each skill as a tool of its own.
import { hashOf, onAbort, pause, Wakeup, type CallOptions, type Skill } from '@entente/contracts';
import type { Tool as Definition } from '@modelcontextprotocol/server';
import { z } from 'zod';
import type { Agents, Offer } from './caller.js';
import { toValue } from './content.js';
import { clipped } from './paging.js';
import { idempotencyKey, KEY_ARGUMENT, outline, schemaIn, toolInput } from './schemas.js';
import { taskResult, taskSchema } from './task-result.js';
import { DEFAULT_WAIT_S, startTask, waitFor } from './tasks.js';
import { toolName } from './tool-names.js';
import { checkArguments, promptly, type Tool } from './tool.js';

/** Models take 128 tools, and pay for each on every turn. `ask_agent` reaches the rest. */
const MAX_TOOLS = 100;
const MAX_LIST_LENGTH = 256 * 1024;
const MAX_TOOL_LENGTH = 32 * 1024;
const MAX_DESCRIPTION_LENGTH = 1000;
/** Agents that start together make one announcement. */
const SETTLE_MS = 200;
const RETRY_MS = 1000;

const keyArgument = z.looseObject({ [KEY_ARGUMENT]: idempotencyKey.optional() });
const wrappedArguments = z.strictObject({ ...keyArgument.shape, content: z.unknown().optional() });

/** The skills of one set of agents, whoever is calling. */
export class SkillTools {
  /** The agent of each tool in the last list, which spares a call the search for it. */
  #agentOf = new Map<string, string>();
  #digest: string | undefined;
  readonly #listeners = new Set<() => void>();
  #watching: AbortController | undefined;

  constructor(readonly agents: Agents) {}

  async list(signal: AbortSignal): Promise<Definition[]> {
    const { definitions, agentOf } = await promptly(signal, (options) => this.#read(options)).catch(
      (error: unknown) => {
        // The caller lacks the list, so the next that can be read is news.
        if (!signal.aborted) this.#digest = '';
        throw error;
      },
    );
    const [before, digest] = [this.#digest, hashOf(JSON.stringify(definitions))];
    this.#agentOf = agentOf;
    this.#digest = digest;
    if (before !== undefined && before !== digest)
      for (const listener of this.#listeners) listener();
    return definitions;
  }

  /** Also finds one for which the list had no room. */
  find(name: string, signal: AbortSignal): Promise<Tool | undefined> {
    const toolOf = (offer: Offer | undefined): Tool | undefined => {
      const skill = offer?.skills?.find((one) => toolName(offer.name, one.name) === name);
      return skill && skillTool(offer!.name, skill);
    };
    return promptly(signal, async (options) => {
      if (!name.includes('__')) return undefined;
      const agent = this.#agentOf.get(name);
      if (agent !== undefined) return toolOf(await this.agents.find(agent, options));
      for await (const offer of this.agents.list({ ...options, withSkills: true })) {
        const tool = toolOf(offer);
        if (tool) return tool;
      }
      return undefined;
    });
  }

  /** Calls the listener whenever the list has changed, until the signal aborts. */
  listen(listener: () => void, signal: AbortSignal): void {
    this.#listeners.add(listener);
    if (!this.#watching) void this.#watch((this.#watching = new AbortController()).signal);
    onAbort(signal, () => {
      this.#listeners.delete(listener);
      if (this.#listeners.size > 0) return;
      this.#watching?.abort();
      this.#watching = undefined;
    });
  }

  async #watch(signal: AbortSignal): Promise<void> {
    const wakeup = new Wakeup();
    onAbort(signal, wakeup.notify);
    this.agents.watch(wakeup.notify, signal);
    for (await wakeup.wait(); !signal.aborted; await wakeup.wait()) {
      if (!(await this.list(signal).catch(() => undefined))) {
        wakeup.notify();
        await pause(RETRY_MS, signal);
      } else await pause(SETTLE_MS, signal);
    }
  }

  async #read(
    options: CallOptions,
  ): Promise<{ definitions: Definition[]; agentOf: Map<string, string> }> {
    const read = { definitions: [] as Definition[], agentOf: new Map<string, string>() };
    let room = MAX_LIST_LENGTH;
    for await (const { name: agent, skills = [] } of this.agents.list({
      ...options,
      withSkills: true,
    }))
      for (const skill of skills) {
        if (skill.inputSchema.length > MAX_TOOL_LENGTH) continue;
        const { definition } = skillTool(agent, skill);
        const { length } = JSON.stringify(definition);
        if (length > MAX_TOOL_LENGTH || read.agentOf.has(definition.name)) continue;
        if ((room -= length) < 0) return read;
        read.agentOf.set(definition.name, agent);
        if (read.definitions.push(definition) >= MAX_TOOLS) return read;
      }
    return read;
  }
}

function skillTool(receiver: string, skill: Skill): Tool {
  const { schema, isWrapped } = toolInput(schemaIn(skill.inputSchema));
  const output = outline(schemaIn(skill.outputSchema));
  const description = `${clipped(skill.description, MAX_DESCRIPTION_LENGTH)}\n\nThis is the skill "${skill.name}" of the agent ${JSON.stringify(receiver)}. If it takes over ${DEFAULT_WAIT_S} s, you get a task_id for get_task.`;
  return {
    definition: {
      name: toolName(receiver, skill.name),
      title: `${receiver}: ${skill.name}`,
      description: description.trimStart(),
      inputSchema: schema,
      outputSchema: taskSchema(output),
    },
    // The agent holds the input to its schema, and refuses with the path.
    async run(given, call) {
      const key = checkArguments(isWrapped ? wrappedArguments : keyArgument, given)[KEY_ARGUMENT];
      const { [KEY_ARGUMENT]: _, ...fields } = given;
      const content = toValue(isWrapped ? given.content : fields);
      const task = await startTask(call, { receiver, skill: skill.name, content, key });
      return taskResult(await waitFor(call, task, DEFAULT_WAIT_S), { output });
    },
  };
}
