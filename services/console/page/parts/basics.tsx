import { Fragment, type ComponentChildren, type VNode } from 'preact';
import type { Failure } from '../../src/views.js';
import { isUnanswered, UNREACHABLE } from '../api.js';
import { sentence } from '../format.js';
import { linkTo, setParams } from '../route.js';

export type Tone = 'plain' | 'good' | 'warn' | 'bad' | 'info';

export interface Children {
  children?: ComponentChildren;
}

export function Badge({ tone = 'plain', children }: Children & { tone?: Tone }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Notice({ tone = 'info', children }: Children & { tone?: Tone }): VNode {
  return (
    <div class={`notice ${tone}`} role={tone === 'bad' ? 'alert' : 'status'}>
      {children}
    </div>
  );
}

export function Empty({ title, children }: Children & { title: string }): VNode {
  return (
    <div class="empty">
      <h2>{title}</h2>
      {children && <p>{children}</p>}
    </div>
  );
}

/** Says why a service gave no answer. The banner speaks for a console that is itself lost. */
export function Trouble({
  failure,
  service,
  isStale,
}: {
  failure?: Failure;
  service: string;
  /** Its last answer is still shown. */
  isStale?: boolean;
}): VNode | null {
  if (!failure || failure.code === UNREACHABLE) return null;
  if (failure.code === 'UNIMPLEMENTED') return <Notice>This platform has no {service}.</Notice>;
  if (isUnanswered(failure))
    return (
      <Notice tone="warn">
        The {service} is not answering{isStale && ', so this may be out of date'}. Trying again…
      </Notice>
    );
  return <Notice tone="warn">{sentence(failure.message)}</Notice>;
}

/** Facts that have no value are left out. */
export function Facts({ facts }: { facts: [string, ComponentChildren][] }): VNode {
  return (
    <dl class="facts">
      {facts
        .filter(([, value]) => value)
        .map(([label, value], index) => (
          <Fragment key={index}>
            <dt>{label}</dt>
            <dd>{value}</dd>
          </Fragment>
        ))}
    </dl>
  );
}

export function AgentLink({ name }: { name: string }): VNode {
  return (
    <a class="name" href={linkTo('agents', { search: name, agent: name })}>
      {name}
    </a>
  );
}

export function Table({ headings, children }: Children & { headings: string[] }): VNode {
  return (
    <div class="table">
      <table>
        <thead>
          <tr>
            {headings.map((heading) => (
              <th key={heading} scope="col">
                {heading}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

/** A row that opens a panel. Its first cell holds the button that a keyboard reaches. */
export function Row(
  props: Children & { isOpen: boolean; open: () => void; heading: ComponentChildren },
): VNode {
  const onClick = ({ target }: MouseEvent): void => {
    if (!(target as Element).closest('a, button')) props.open();
  };
  return (
    <tr class={props.isOpen ? 'opens selected' : 'opens'} onClick={onClick}>
      <th scope="row">
        <button class="link name" aria-expanded={props.isOpen} onClick={props.open}>
          {props.heading}
        </button>
      </th>
      {props.children}
    </tr>
  );
}

export function Tabs(props: {
  label: string;
  choices: Record<string, string>;
  chosen: string;
  linkFor: (choice: string) => string;
}): VNode {
  return (
    <nav class="tabs" aria-label={props.label}>
      {Object.entries(props.choices).map(([choice, label]) => (
        <a key={choice} href={props.linkFor(choice)} aria-current={choice === props.chosen}>
          {label}
        </a>
      ))}
    </nav>
  );
}

/** `page` and `next` are values of the view's parameter "page". */
export function Pager({ page, next }: { page?: string; next?: string }): VNode | null {
  if (!page && !next) return null;
  return (
    <div class="actions">
      <button disabled={!page} onClick={() => setParams({ page: '' })}>
        First page
      </button>
      <button disabled={!next} onClick={() => setParams({ page: next })}>
        Next page
      </button>
    </div>
  );
}
