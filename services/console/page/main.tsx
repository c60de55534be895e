// The console's page: a Preact application that asks the service in ../src for all that it shows.
import 'uplot/dist/uPlot.min.css';
import './styles/base.css';
import './styles/layout.css';
import './styles/parts.css';
import './styles/diagram.css';
import { render, type VNode } from 'preact';
import { call, failureOf } from './api.js';
import { sentence } from './format.js';
import { usePoll } from './hooks.js';
import { Notice } from './parts/basics.js';
import { Shell } from './shell.js';
import { applyTheme } from './theme.js';
import { Login } from './views/login.js';

const STATUS_POLLING = { pauseMs: 1500, maxPauseMs: 0, timeoutMs: 5000 };

function App({ loginFailure }: { loginFailure: string | undefined }): VNode {
  const { value: status, failure, reload } = usePoll('getStatus', {}, STATUS_POLLING);
  if (failure?.code === 'UNAUTHENTICATED')
    return <Login reason={status ? 'your session has ended' : loginFailure} />;
  if (!status)
    return (
      <main class="page login">
        <h1>Entente</h1>
        {failure && <Notice tone="warn">{sentence(failure.message)} Trying again…</Notice>}
      </main>
    );
  // Loading afresh leaves nothing in memory of what was seen.
  const logOut = (): void => void call('logOut', {}).then(() => location.reload(), reload);
  return <Shell status={status} failure={failure} logOut={logOut} />;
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
applyTheme();
render(<App loginFailure={await redeemTicket()} />, document.body);
