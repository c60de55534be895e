import type { Quotas } from '@entente/contracts';
import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { SpaceView } from '../../src/space-views.js';
import { compact, whole } from '../format.js';
import { usePoll } from '../hooks.js';
import { Badge, Trouble } from '../parts/basics.js';
import { usePlatform } from '../platform.js';
import { linkTo, useRoute } from '../route.js';

const COUNT_POLLING = { pauseMs: 10_000 };
const SEARCH_FROM = 8;
const NEARLY_FULL = 0.8;
const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

const QUOTAS: [keyof Quotas, string, (amount: number) => string][] = [
  ['storedBytes', 'Stored', bytes],
  ['messagesPerSecond', 'Messages a second', whole],
  ['agents', 'Agents', whole],
  ['connections', 'Connections', whole],
];

/** Nothing where `default` is the only space, and only the name for one who administers none. */
export function SpaceChooser(): VNode | null {
  const { space } = usePlatform().status;
  const count = usePoll('countSpaces', {}, COUNT_POLLING).value?.count ?? 0;
  const dialog = useRef<HTMLDialogElement>(null);
  const [isOpen, setIsOpen] = useState(false);
  if (count < (space ? 1 : 2)) return space ? <span class="name">Space: {space}</span> : null;
  const open = (): void => void [setIsOpen(true), dialog.current!.showModal()];
  return (
    <>
      <button class="name space" aria-haspopup="dialog" onClick={open}>
        Space: {space ?? 'default'}
      </button>
      <dialog ref={dialog} class="spaces" aria-label="Spaces" onClose={() => setIsOpen(false)}>
        <div class="toolbar">
          <h2 class="grow">Spaces</h2>
          <button class="quiet" aria-label="Close" onClick={() => dialog.current!.close()}>
            ✕
          </button>
        </div>
        {isOpen && <Spaces current={space ?? 'default'} hasSearch={count >= SEARCH_FROM} />}
      </dialog>
    </>
  );
}

function Spaces({ current, hasSearch }: { current: string; hasSearch: boolean }): VNode {
  const [search, setSearch] = useState('');
  const { value, failure } = usePoll('listSpaces', { search });
  const { spaces = [], matching = 0 } = value ?? {};
  // What is selected or filtered for is of this space alone.
  const view = linkTo(useRoute().view.replace('skill', 'agents'));
  return (
    <div class="stack">
      {hasSearch && (
        <input
          type="search"
          aria-label="Find a space"
          placeholder="Find a space"
          onInput={({ currentTarget }) => setSearch(currentTarget.value)}
        />
      )}
      <Trouble failure={failure} service="transport" isStale={spaces.length > 0} />
      <ul>
        {spaces.map((space) => (
          <li key={space.name}>
            <h3>
              {space.name === current ? (
                [space.name, ' ', <Badge tone="info">shown</Badge>]
              ) : (
                <a href={`?${new URLSearchParams({ space: space.name })}${view}`}>{space.name}</a>
              )}{' '}
              {!space.isAwake && <Badge>asleep</Badge>}
            </h3>
            <Use space={space} />
          </li>
        ))}
      </ul>
      {value && matching === 0 && <span class="muted">No space matches.</span>}
      {matching > spaces.length && (
        <span class="muted">And {whole(matching - spaces.length)} more, which a search finds.</span>
      )}
    </div>
  );
}

function Use({ space: { quotas, used, isAwake } }: { space: SpaceView }): VNode {
  if (!quotas) return <span class="muted">It has no quotas.</span>;
  if (!used)
    return (
      <span class="muted">
        {isAwake ? 'Its use is not known, since it does not answer.' : 'Open it to see its use.'}
      </span>
    );
  return (
    <dl class="quotas">
      {QUOTAS.map(([key, label, format]) => {
        const share = used[key] / quotas[key];
        return (
          <div key={key}>
            <dt>{label}</dt>
            <dd class={share >= 1 ? 'bad' : share >= NEARLY_FULL ? 'warn' : 'good'}>
              {format(used[key])} of {format(quotas[key])}
              <span class="bar">
                {share > 0 && <i style={{ width: `${100 * Math.min(share, 1)}%` }} />}
              </span>
            </dd>
          </div>
        );
      })}
    </dl>
  );
}

function bytes(amount: number): string {
  const power = Math.floor(Math.log2(Math.max(amount, 1)) / 10);
  const scaled = amount / 1024 ** power;
  return `${scaled < 100 ? compact(scaled) : whole(scaled)} ${BYTE_UNITS[power]}`;
}
