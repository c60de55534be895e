import type { VNode } from 'preact';
import { useAction } from '../actions.js';
import { call } from '../api.js';
import { sentence } from '../format.js';
import { Result } from '../parts/action.js';
import { Notice } from '../parts/basics.js';
import { CopyButton } from '../parts/kqml.js';

export function Login({ reason }: { reason?: string }): VNode {
  const action = useAction('login', '');
  const command = `entente console --url ${new URL('.', location.href).href.replace(/\/$/, '')}`;
  const onSubmit = (event: SubmitEvent): void => {
    event.preventDefault();
    const form = new FormData(event.currentTarget as HTMLFormElement);
    const evidence = { token: form.get('token') as string, name: form.get('name') as string };
    action.run(async () => {
      await call('logIn', evidence);
      location.reload();
      return { tone: 'good', text: 'logged in' };
    });
  };
  return (
    <main class="page login">
      <h1>
        <img src="icon.svg" alt="" /> Log in to Entente
      </h1>
      {reason && !action.report && <Notice tone="warn">{sentence(reason)}</Notice>}
      <section class="card">
        <header>
          <h2>With a link</h2>
          <CopyButton text={command} />
        </header>
        <p class="muted">
          Run this where you have credentials, and open the link that it prints. Add{' '}
          <code>--as NAME</code> to see what one of your agents may see.
        </p>
        <pre class="code">{command}</pre>
      </section>
      <form class="card" method="post" onSubmit={onSubmit}>
        <h2>With a token</h2>
        <label class="field">
          <span>Join token or OIDC token</span>
          <input name="token" type="password" autocomplete="off" required />
        </label>
        <label class="field">
          <span>The agent to act as, unless you are an administrator</span>
          <input name="name" autocomplete="off" spellcheck={false} />
        </label>
        <Result action={action} />
        <div class="actions">
          <button class="primary" aria-disabled={action.isBusy}>
            Log in
          </button>
        </div>
      </form>
    </main>
  );
}
