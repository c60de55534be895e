import type { FunctionComponent, VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { Failure, Status } from '../src/views.js';
import { UNREACHABLE } from './api.js';
import { sentence } from './format.js';
import { PlatformContext, useGathering } from './platform.js';
import { linkTo, useRoute, type Params } from './route.js';
import { THEMES, useTheme, type Theme } from './theme.js';
import { Agents } from './views/agents.js';
import { Commitments } from './views/commitments.js';
import { Compose } from './views/compose.js';
import { Conversations } from './views/conversations.js';
import { Overview } from './views/overview.js';
import { Undelivered } from './views/undelivered.js';

const VIEWS: [name: string, title: string, FunctionComponent<{ params: Params }>][] = [
  ['overview', 'Overview', Overview],
  ['agents', 'Agents', Agents],
  ['conversations', 'Conversations', Conversations],
  ['commitments', 'Commitments', Commitments],
  ['undelivered', 'Undelivered', Undelivered],
  ['compose', 'Compose', Compose],
];

interface ShellProps {
  status: Status;
  /** Why the status is out of date. */
  failure: Failure | undefined;
  logOut: () => void;
}

export function Shell({ status, failure, logOut }: ShellProps): VNode {
  const route = useRoute();
  const [current, title, View] = VIEWS.find(([name]) => name === route.view) ?? VIEWS[0]!;
  const { caller, health, space } = status;
  const down = health.filter(({ state }) => state === 'down').map(({ service }) => service);
  useEffect(() => void (document.title = `${title} · Entente`), [title]);
  useEffect(() => {
    addEventListener('keydown', onShortcut);
    return () => removeEventListener('keydown', onShortcut);
  }, []);
  return (
    <PlatformContext.Provider value={useGathering(status)}>
      <header class="top">
        <span class="brand">
          <img src="icon.svg" alt="" /> Entente
        </span>
        <nav aria-label="Views">
          {VIEWS.map(([name, label]) => (
            <a key={name} href={linkTo(name)} aria-current={name === current ? 'page' : undefined}>
              {label}
            </a>
          ))}
        </nav>
        <div class="session">
          <span class={`presence ${failure || down.includes('transport') ? 'lost' : 'online'}`}>
            {failure || down.includes('transport') ? 'Reconnecting' : 'Live'}
          </span>
          <ThemeChoice />
          {space && <span class="name">Space: {space}</span>}
          {caller && <bdi class="name">{caller.name || caller.principal}</bdi>}
          {caller && <button onClick={logOut}>Log out</button>}
        </div>
        <div class="banner" role="alert">
          {troubleOf(failure, down)}
        </div>
      </header>
      <main>
        <View params={route.params} />
      </main>
    </PlatformContext.Provider>
  );
}

function troubleOf(failure: Failure | undefined, down: string[]): string | undefined {
  const lost = 'Lost the platform, so what you see may be out of date. Trying to reconnect…';
  if (failure) return failure.code === UNREACHABLE ? lost : `${sentence(failure.message)} ${lost}`;
  if (down.includes('transport')) return lost;
  return down.length > 0 ? `Not answering: ${down.join(', ')}.` : undefined;
}

function ThemeChoice(): VNode {
  const [theme, choose] = useTheme();
  return (
    <select
      aria-label="Theme"
      value={theme}
      onChange={({ currentTarget }) => choose(currentTarget.value as Theme)}
    >
      {THEMES.map((one) => (
        <option key={one} value={one}>
          {one} theme
        </option>
      ))}
    </select>
  );
}

function onShortcut(event: KeyboardEvent): void {
  const { key, target, ctrlKey, metaKey, altKey } = event;
  const isTyping = (target as Element).closest(
    'input:not([type=checkbox]), textarea, select, dialog',
  );
  if (isTyping || ctrlKey || metaKey || altKey) return;
  const view = /^\d$/.test(key) ? VIEWS[Number(key) - 1] : undefined;
  if (view) location.hash = linkTo(view[0]);
  else if (key === '/')
    document.querySelector<HTMLElement>('main [type=search], textarea')?.focus();
  else return;
  event.preventDefault();
}
