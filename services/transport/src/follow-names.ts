import { hasCode, isTransient, messageOf, pause, type Name, type Naming } from '@entente/contracts';
import type { Core } from './core.js';
import { applyNameEvents, leaveOpenMode, replaceNames } from './operations/names.js';

const RETRY_MS = 250;
const RETRY_REFUSED_MS = 10_000;

/** Keeps the routes' verifiable names in step with the naming service's, until the replica stops. */
export async function followNames(core: Core, naming: Naming): Promise<void> {
  const { committer, log, stopping: signal } = core;
  let hasLeftOpenMode = false;
  while (!signal.aborted) {
    let delayMs = RETRY_MS;
    try {
      if (!hasLeftOpenMode) await committer.run(leaveOpenMode);
      hasLeftOpenMode = true;
      const cursor = await committer.run(({ head }) => head.namesCursor);
      try {
        for await (const { events } of naming.watchNames({ cursor }, { signal }))
          await committer.run((change) => applyNameEvents(change, events));
      } catch (error) {
        if (!hasCode(error, 'OUT_OF_RANGE')) throw error;
        await startOver(core, naming, cursor);
      }
    } catch (error) {
      // The gatekeeper, which follows the same service, has said that it is away.
      log.debug({ cause: messageOf(error) }, 'could not follow the names');
      if (!isTransient(error)) delayMs = RETRY_REFUSED_MS;
    }
    await pause(delayMs, signal);
  }
}

async function startOver(
  { committer, stopping: signal }: Core,
  naming: Naming,
  fromCursor: number,
): Promise<void> {
  let page = await naming.listNames({}, { signal });
  const { cursor } = page;
  const names: Name[] = [...page.names];
  while (page.nextPageToken) {
    page = await naming.listNames({ pageToken: page.nextPageToken }, { signal });
    names.push(...page.names);
  }
  await committer.run((change) => replaceNames(change, names, fromCursor, cursor));
}
