// The console's page: a Preact application that asks the service in ../src for all that it shows.
import 'uplot/dist/uPlot.min.css';
import './styles/base.css';
import './styles/layout.css';
import './styles/parts.css';
import './styles/diagram.css';
import './styles/forms.css';
import './styles/tasks.css';
import { render, type VNode } from 'preact';
import { useEffect, useMemo, useRef } from 'preact/hooks';
import type { Status } from '../src/views.js';
import { ignoreRepeatedPresses } from './actions.js';
import { call, failureOf, isUnanswered } from './api.js';
import { eraseDrafts, openDrafts } from './drafts.js';
import { sentence } from './format.js';
import { usePoll } from './hooks.js';
import { Notice } from './parts/basics.js';
import { Shell } from './shell.js';
import { applyTheme } from './theme.js';
import { Login } from './views/login.js';

const STATUS_POLLING = { pauseMs: 1500, maxPauseMs: 0, timeoutMs: 5000 };

function App({ loginFailure }: { loginFailure: string | undefined }): VNode {
  const { value: status, failure } = usePoll('getStatus', {}, STATUS_POLLING);
  const isLoggedOut = failure?.code === 'UNAUTHENTICATED';
  const isSameViewer = useViewer(status);
  useEffect(() => (isLoggedOut ? eraseDrafts() : undefined), [isLoggedOut]);
  if (isLoggedOut) return <Login reason={status ? 'your session has ended' : loginFailure} />;
  if (!status || !isSameViewer)
    return (
      <main class="page login">
        <h1>Entente</h1>
        {failure && <Notice tone="warn">{sentence(failure.message)} Trying again…</Notice>}
        {failure && !isUnanswered(failure) && new URLSearchParams(location.search).has('space') && (
          <a href={location.pathname}>Open the console without this space</a>
        )}
      </main>
    );
  return <Shell status={status} failure={failure} />;
}

/** Someone else may log in from another tab. The page then loads afresh, and keeps nothing. */
function useViewer(status: Status | undefined): boolean {
  const viewer = status && JSON.stringify([status.session, status.space]);
  const first = useRef(viewer);
  first.current ??= viewer;
  useMemo(() => first.current && openDrafts(first.current), [first.current]);
  const isSame = viewer === first.current;
  useEffect(() => (isSame ? undefined : location.reload()), [isSame]);
  return isSame;
}

/** A link's ticket leaves the address bar before it is used. Gives the reason if it is refused. */
async function redeemTicket(): Promise<string | undefined> {
  const ticket = /^#login=(.*)$/.exec(location.hash)?.[1];
  if (ticket === undefined) return undefined;
  history.replaceState(null, '', location.pathname + location.search);
  return call('logIn', { ticket }).then(
    () => undefined,
    (error: unknown) => failureOf(error).message,
  );
}

addEventListener('hashchange', () => location.hash.startsWith('#login=') && location.reload());
ignoreRepeatedPresses();
applyTheme();
render(<App loginFailure={await redeemTicket()} />, document.body);
