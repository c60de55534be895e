import { onTestFinished } from 'vitest';
import { openAccess } from '@entente/client';
import type { ConnectOptions, Handler, JobHandler, Task } from '@entente/agent';
import { sharedPlatform } from '../sdk/support.js';

/** A shared platform with the tasks service, in either shape. */
export function tasksPlatform(...[settings, secure, options]: Parameters<typeof sharedPlatform>) {
  const platform = sharedPlatform(settings, secure, { tasks: true, ...options });
  return Object.assign(platform, {
    async server(name: string, handler: Handler, options?: ConnectOptions) {
      const agent = await platform.agent(name, options);
      await agent.on('request', handler).start();
      return agent;
    },
    async worker(name: string, handler: JobHandler, options?: ConnectOptions) {
      const agent = await platform.agent(name, options);
      await agent.job('request', handler).start();
      return agent;
    },
    /** The service's own calls: as an agent or, with no name, as an administrator. */
    async calls(name?: string) {
      const access = await openAccess({ ...platform.deployment.access, name });
      onTestFinished(() => access.close());
      return access.tasks;
    },
  });
}

export async function history(task: Task) {
  const lines = [];
  for await (const { state, message } of task.updates())
    lines.push(`${state} ${message?.text ?? ''}`.trim());
  return lines;
}

export async function untilState(task: Task, wanted: string) {
  for await (const update of task.updates()) if (update.state === wanted) return update;
  throw new Error(`the task ended as ${task.state}`);
}

export async function all<Item>(items: AsyncIterable<Item>) {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}
