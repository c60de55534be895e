import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import { useReports, type Action, type Report } from '../actions.js';
import { sentence } from '../format.js';
import { Notice, type Children } from './basics.js';

interface ActionProps extends Children {
  action: Action;
  work: () => Promise<Report | undefined>;
}

/** It keeps the focus while it is busy, which a disabled button would lose. */
export function ActionButton(props: ActionProps & { class?: string; disabled?: boolean }): VNode {
  const { action, work } = props;
  return (
    <button
      type="button"
      class={props.class}
      disabled={props.disabled}
      aria-disabled={action.isBusy || props.disabled}
      onClick={() => !action.isBusy && action.run(work)}
    >
      {props.children}
    </button>
  );
}

/** A button for what cannot be undone. */
export function Confirm(props: ActionProps & { label: string; question: string }): VNode {
  const { label, question, action, work } = props;
  const dialog = useRef<HTMLDialogElement>(null);
  const confirm = (): ReturnType<typeof work> => {
    dialog.current!.close();
    return work();
  };
  return (
    <>
      <button
        class="danger"
        aria-disabled={action.isBusy}
        onClick={() => !action.isBusy && dialog.current!.showModal()}
      >
        {label}…
      </button>
      <dialog ref={dialog} aria-label={question}>
        <h2>{question}</h2>
        <p>{props.children}</p>
        <div class="actions">
          <button onClick={() => dialog.current!.close()}>Go back</button>
          <ActionButton class="danger" action={action} work={confirm}>
            {label}
          </ActionButton>
        </div>
      </dialog>
    </>
  );
}

/** What came of the last action on one item. */
export function Result({ action: { report } }: { action: Action }): VNode | null {
  return report ? noticeOf(report) : null;
}

/** For a list: the same for its items, but for the one whose panel is open. */
export function Results({ kind, except }: { kind: string; except?: string | number }): VNode {
  return <>{useReports(kind, except).map(noticeOf)}</>;
}

function noticeOf({ tone, text }: Report): VNode {
  return <Notice tone={tone}>{sentence(text)}</Notice>;
}
