import {
  enumConstant,
  enumWord,
  finishesWithin,
  messageOf,
  nameKey,
  type Directory,
  type LifecycleCommand,
  type OpenPresenceResponse,
} from '@entente/contracts';
import { checkText } from '../checks.js';
import type { Session } from '../session/session.js';

const PREFIX = 'LIFECYCLE_COMMAND_';
const COMMANDS = ['initialise', 'suspend', 'resume', 'reset', 'quit', 'move'] as const;

export type LifecycleEvent = (typeof COMMANDS)[number];
export type LifecycleHook = () => unknown;

/** What the commands do to the agent. */
interface Controls {
  hold(isHeld: boolean): void;
  close(): void;
}

/** Gives lifecycle commands, and obeys them. Without a name, a command is for this agent. */
export class Lifecycle {
  readonly #session: Session;
  readonly #directory: Directory;
  readonly #controls: Controls;
  readonly #hooks = new Map<LifecycleEvent, LifecycleHook>();
  #lastHook: Promise<void> = Promise.resolve();
  #hooksDue = 0;
  #isSuspended = false;
  #ending: 'quit' | 'move' | undefined;

  /** @internal */
  constructor(session: Session, directory: Directory, controls: Controls) {
    this.#session = session;
    this.#directory = directory;
    this.#controls = controls;
  }

  /** As this run was last told. */
  get isSuspended(): boolean {
    return this.#isSuspended;
  }

  /**
   * Sets the hook for a command. Hooks run one at a time, and no handler starts meanwhile. Those
   * for `quit` and `move` run after the last handler, while the agent can still send and save.
   */
  on(event: LifecycleEvent, hook: LifecycleHook): this {
    if (!COMMANDS.includes(event))
      throw new TypeError(`"${String(event)}" is none of ${COMMANDS.join(', ')}`);
    if (typeof hook !== 'function') throw new TypeError('a hook must be a function');
    this.#hooks.set(event, hook);
    return this;
  }

  initialise(name?: string): Promise<void> {
    return this.#give('initialise', name);
  }

  /** Its mail waits until `resume`, even if it stops and starts meanwhile. */
  suspend(name?: string): Promise<void> {
    return this.#give('suspend', name);
  }

  resume(name?: string): Promise<void> {
    return this.#give('resume', name);
  }

  reset(name?: string): Promise<void> {
    return this.#give('reset', name);
  }

  /** Deregisters it, and closes the runs that it has now. */
  quit(name?: string): Promise<void> {
    return this.#give('quit', name);
  }

  /** Closes a movable agent and keeps its entry. Once this resolves, start it somewhere else. */
  move(name?: string): Promise<void> {
    return this.#give('move', name);
  }

  /** @internal */
  obey({ status, commands, deregistered }: OpenPresenceResponse): void {
    // One from a newer platform has no hook.
    const events = commands.map(({ command }) => enumWord(command, PREFIX) as LifecycleEvent);
    // The status makes up for commands from before this run, or from while it had no lease.
    if (!events.some((event) => /^(suspend|resume|quit)$/.test(event)))
      events.unshift(status === 'AGENT_STATUS_SUSPENDED' && !deregistered ? 'suspend' : 'resume');
    for (const event of events) {
      if (this.#ending) return;
      if (event === 'quit' || event === 'move') {
        this.#ending = event;
        return this.#controls.close();
      }
      if (event === 'suspend' || event === 'resume') {
        if (this.#isSuspended === (event === 'suspend')) continue;
        this.#isSuspended = event === 'suspend';
      }
      this.#queueHook(event);
    }
  }

  /** @internal */
  async finish(graceMs: number): Promise<void> {
    if (!this.#ending) return;
    await finishesWithin(graceMs, this.#lastHook);
    await this.#runHook(this.#ending);
  }

  #queueHook(event: LifecycleEvent): void {
    this.#hooksDue++;
    this.#controls.hold(true);
    this.#lastHook = this.#lastHook.then(async () => {
      await this.#runHook(event);
      if (--this.#hooksDue === 0) this.#controls.hold(this.#isSuspended);
    });
  }

  async #runHook(event: LifecycleEvent): Promise<void> {
    try {
      await this.#hooks.get(event)?.();
    } catch (cause) {
      this.#session.report(new Error(`the ${event} hook failed: ${messageOf(cause)}`, { cause }));
    }
  }

  async #give(event: LifecycleEvent, name = this.#session.name): Promise<void> {
    const command = enumConstant<LifecycleCommand>(event, PREFIX);
    const request = { name: checkText('name', name), command };
    try {
      // A second try at the others could run a hook twice, or stop a later run.
      await (event === 'suspend' || event === 'resume'
        ? this.#session.call((options) => this.#directory.controlAgent(request, options))
        : this.#directory.controlAgent(request));
    } catch (error) {
      // The agent may have obeyed, and closed, ahead of the answer.
      if (this.#ending !== event || nameKey(name) !== nameKey(this.#session.name)) throw error;
    }
  }
}
