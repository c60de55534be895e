import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { Children } from './basics.js';

/** The details of one thing, beside the list that it was chosen from. */
export function Panel({
  title,
  close,
  children,
}: Children & { title: ComponentChildren; close: () => void }): VNode {
  const panel = useRef<HTMLElement>(null);
  useEffect(() => {
    const opener = document.activeElement as HTMLElement;
    // In a table, the keyboard would otherwise have to pass every later row to get here.
    if (opener.closest('table')) panel.current!.focus();
    const onKey = ({ key, target }: KeyboardEvent): void => {
      if (key === 'Escape' && !(target as Element).closest('dialog, input')) close();
    };
    addEventListener('keydown', onKey);
    return () => {
      removeEventListener('keydown', onKey);
      if (document.activeElement === document.body) opener.focus({ preventScroll: true });
    };
  }, []);
  return (
    <section ref={panel} class="panel" aria-label="Details" tabIndex={-1}>
      <header>
        <h2>{title}</h2>
        <button class="quiet" aria-label="Close the details" onClick={close}>
          ✕
        </button>
      </header>
      {children}
    </section>
  );
}
