// A protected agent's proxy has judged a call of a skill as it was sent. What the agent gets is the
// filled template, with acts and content of its own, so the proxy is asked about that too.
import { DENIED_STATUS, pages, retrying, undefinedOn, type Mail } from '@entente/contracts';
import type { SharedContext } from '../dialect.js';

export type ProxyContext = Pick<SharedContext, 'transport' | 'proxy' | 'log'>;

/** Waits while the proxy is away. Only the log names the rule, since a sender is not to know it. */
export async function passesProxy(
  { transport, proxy, log }: ProxyContext,
  agent: string,
  { id: messageId, envelope, origin }: Mail,
  signal: AbortSignal,
): Promise<boolean> {
  const answer = await retrying(signal, async () => {
    const groups: string[] = [];
    for await (const page of pages((pageToken) =>
      transport.listGroups({ members: [origin.agent], pageToken }, { signal }),
    ))
      groups.push(...page.groups.map(({ name }) => name));
    const request = { name: agent, envelope, origin, groups };
    // It may no longer be protected.
    return proxy.checkMessage(request, { signal }).catch(undefinedOn('NOT_FOUND'));
  });
  if (answer?.decision?.status !== DENIED_STATUS) return true;
  const { dryRun, decision } = answer;
  log.warn(
    { agent, messageId, dryRun, cause: decision.explanation },
    "the proxy denies a skill's filled template",
  );
  return dryRun;
}
