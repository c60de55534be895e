import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { Status } from '../../src/views.js';
import { useDraft } from '../drafts.js';
import { usePoll } from '../hooks.js';
import { AgentLink, Notice } from '../parts/basics.js';
import { CopyButton } from '../parts/kqml.js';
import { usePlatform } from '../platform.js';

const AGENTS_NAMED = 5;

interface Way {
  title: string;
  text: string;
  code: string;
}

function waysOf({ reach, space }: Status): Way[] {
  const host = reach?.host ?? location.hostname;
  const server = reach ? `${host}:${reach.grpcPort}` : 'HOST:PORT';
  // A shell would take the brackets of an IPv6 address for a pattern.
  const flags = `--server ${server.includes('[') ? `'${server}'` : server}${space ? ` --space ${space}` : ''}`;
  const ways = [
    {
      title: 'From a terminal',
      text: 'Start an agent that prints its mail, and send it something from a second terminal.',
      code: `npx entente listen --as bob ${flags}
npx entente send --as ada ${flags} '(tell :receiver bob :content "hello")'`,
    },
    {
      title: 'In JavaScript or TypeScript',
      text: 'Save this as greeter.mjs, run it with Node, and ask it something under Compose.',
      code: `import { connect } from 'entente';

const agent = await connect({ name: 'greeter', server: '${server}'${space ? `, space: '${space}'` : ''} });
agent.on('request', ({ text }) => \`Hello, \${text}!\`);
await agent.start();`,
    },
  ];
  // The legacy ports lead to the space `default`.
  if (!reach?.kqmlPort || space) return ways;
  const casa = reach.casaPort ? `, and CASA agents port ${reach.casaPort}` : '';
  return ways.concat({
    title: 'An agent that speaks KQML already',
    text: `Point it at this platform in place of its old router. TRIPS modules use port ${reach.kqmlPort}${casa}.`,
    code: `nc ${host.replace(/^\[|\]$/g, '')} ${reach.kqmlPort}
(register :name scale)`,
  });
}

/** Once an empty platform has brought it up, it stays until it is closed, since it has several steps. */
export function Welcome({ isNeeded }: { isNeeded: boolean | undefined }): VNode | null {
  const { status } = usePlatform();
  const [isOpen, setIsOpen] = useDraft('welcome');
  useEffect(() => (isNeeded ? setIsOpen('yes') : undefined), [isNeeded]);
  if (!isNeeded && !isOpen) return null;
  return (
    <div class="welcome">
      <h2>Connect your first agent</h2>
      <Arrivals close={isNeeded ? undefined : () => setIsOpen('')} />
      {!status.reach && (
        <p class="muted">For HOST:PORT, put the address at which you reach the transport.</p>
      )}
      {status.caller && (
        <p class="muted">
          This platform is secure, so set <code>ENTENTE_CREDENTIALS</code> too.
        </p>
      )}
      {waysOf(status).map(({ title, text, code }) => (
        <section key={title} class="card">
          <header>
            <h3>{title}</h3>
            <CopyButton text={code} />
          </header>
          <p class="muted">{text}</p>
          <pre class="code">{code}</pre>
        </section>
      ))}
    </div>
  );
}

function Arrivals({ close }: { close: (() => void) | undefined }): VNode {
  const { value } = usePoll('listAgents', { search: '', offset: 0, limit: AGENTS_NAMED });
  const { agents = [], matching = 0 } = value ?? {};
  if (matching === 0 && !close)
    return <p class="muted">It will show here as soon as it connects.</p>;
  return (
    <Notice tone={matching > 0 ? 'good' : 'plain'}>
      <span class="grow">
        {matching === 0 ? 'No agent is here now' : 'Here now: '}
        {agents.map(({ name, presence }, index) => [
          index > 0 && ', ',
          <AgentLink name={name} />,
          ` (${presence})`,
        ])}
        {matching > agents.length && ` and ${matching - agents.length} more`}.
      </span>
      {close && (
        <button class="small" onClick={close}>
          Close this guide
        </button>
      )}
    </Notice>
  );
}
