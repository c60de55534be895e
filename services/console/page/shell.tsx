import type { FunctionComponent, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { Failure, Status } from '../src/views.js';
import { forgetReports, useAction, type Report } from './actions.js';
import { call, failureOf, UNREACHABLE } from './api.js';
import { eraseDrafts } from './drafts.js';
import { sentence } from './format.js';
import { onShortcut } from './keys.js';
import { ActionButton, Results } from './parts/action.js';
import { PlatformContext, useGathering } from './platform.js';
import { linkTo, useRoute, type Params } from './route.js';
import { THEMES, useTheme, type Theme } from './theme.js';
import { Agents } from './views/agents.js';
import { Commitments } from './views/commitments.js';
import { Compose } from './views/compose.js';
import { Conversations } from './views/conversations.js';
import { Overview } from './views/overview.js';
import { Schedules } from './views/schedules.js';
import { TrySkill } from './views/skill.js';
import { SpaceChooser } from './views/space-chooser.js';
import { Tasks } from './views/tasks.js';
import { Undelivered } from './views/undelivered.js';

const VIEWS: [name: string, title: string, FunctionComponent<{ params: Params }>][] = [
  ['overview', 'Overview', Overview],
  ['agents', 'Agents', Agents],
  ['conversations', 'Conversations', Conversations],
  ['commitments', 'Commitments', Commitments],
  ['undelivered', 'Undelivered', Undelivered],
  ['compose', 'Compose', Compose],
  ['tasks', 'Tasks', Tasks],
  ['schedules', 'Schedules', Schedules],
];
/** Links lead to these, and the header does not. */
const INNER_VIEWS: typeof VIEWS = [['skill', 'Try a skill', TrySkill]];

interface ShellProps {
  status: Status;
  /** Why the status is out of date. */
  failure: Failure | undefined;
}

export function Shell({ status, failure }: ShellProps): VNode {
  const route = useRoute();
  const [current, title, View] =
    [...VIEWS, ...INNER_VIEWS].find(([name]) => name === route.view) ?? VIEWS[0]!;
  const { caller, health } = status;
  const down = health.filter(({ state }) => state === 'down').map(({ service }) => service);
  useEffect(() => void (document.title = `${title} · Entente`), [title]);
  useEffect(() => forgetReports, [current]);
  // Each address of Compose has a draft of its own, and its link leads back to the latest.
  const composing = useRef<Params>({});
  if (current === 'compose') composing.current = route.params;
  const links = VIEWS.map(([name]) => linkTo(name, name === 'compose' ? composing.current : {}));
  useEffect(() => {
    const onKeyDown = (event: KeyboardEvent): void => onShortcut(event, links);
    addEventListener('keydown', onKeyDown);
    return () => removeEventListener('keydown', onKeyDown);
  }, [links.join()]);
  return (
    <PlatformContext.Provider value={useGathering(status, failure !== undefined)}>
      <header class="top">
        <span class="brand">
          <img src="icon.svg" alt="" /> Entente
        </span>
        <nav aria-label="Views">
          {VIEWS.map(([name, label], index) => (
            <a key={name} href={links[index]} aria-current={name === current ? 'page' : undefined}>
              {label}
            </a>
          ))}
        </nav>
        <div class="session">
          <span class={`presence ${failure || down.includes('transport') ? 'lost' : 'online'}`}>
            {failure || down.includes('transport') ? 'Reconnecting' : 'Live'}
          </span>
          <ThemeChoice />
          <SpaceChooser />
          {caller && <bdi class="name">{caller.name || caller.principal}</bdi>}
          {caller && <LogOut />}
        </div>
        <div class="banner" role="alert">
          {troubleOf(failure, down)}
        </div>
        <Results kind="session" />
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

function LogOut(): VNode {
  const logOut = async (): Promise<Report | undefined> => {
    try {
      await call('logOut', {});
    } catch (error) {
      const text = `could not log out, so you may still be logged in: ${failureOf(error).message}`;
      return { tone: 'bad', text };
    }
    eraseDrafts();
    // Loading afresh leaves nothing in memory of what was seen.
    return void location.reload();
  };
  return (
    <ActionButton action={useAction('session', '')} work={logOut}>
      Log out
    </ActionButton>
  );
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
