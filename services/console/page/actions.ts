// The one way to change anything from the page. An action is about one item, cannot be fired twice,
// and ends in a report that belongs to that item.
import type { Failure } from '../src/views.js';
import { failureOf, isUnanswered } from './api.js';
import { Shared, useShared } from './shared.js';

/** The second half of a double click may land on whichever button has taken the first one's place. */
const DOUBLE_CLICK_MS = 500;

export interface Report {
  tone: 'good' | 'info' | 'warn' | 'bad';
  /** A clause that names the item, since it may be shown when the item is gone. */
  text: string;
}

export interface Action {
  /** It is under way, or some action has only just been fired. */
  isBusy: boolean;
  isUnderWay: boolean;
  report: Report | undefined;
  /** `work` reports what the service says it did, which need not be what was asked. */
  run: (work: () => Promise<Report | undefined>) => void;
}

interface Run {
  kind: string;
  id: string;
  /** Absent while it is under way. */
  report?: Report;
}

const runs = new Shared<readonly Run[]>([]);
const justFired = new Shared<readonly Run[]>([]);

/**
 * @param kind What the item is, such as "letter".
 * @param afterwards Called however it ends, to read the item again.
 */
export function useAction(kind: string, id: string | number, afterwards?: () => void): Action {
  useShared(runs);
  useShared(justFired);
  const isOwn = (run: Run): boolean => run.kind === kind && run.id === String(id);
  const isUnderWay = (): boolean => runs.value.some((run) => isOwn(run) && !run.report);

  async function run(work: () => Promise<Report | undefined>): Promise<void> {
    if (isUnderWay() || justFired.value.some(isOwn)) return;
    const started = { kind, id: String(id) };
    justFired.set([...justFired.value, started]);
    setTimeout(() => justFired.set(justFired.value.slice(1)), DOUBLE_CLICK_MS);
    forgetReports();
    runs.set([...runs.value, started]);
    const report = await work().catch((error: unknown) => reportOf(failureOf(error)));
    const others = runs.value.filter((one) => one !== started);
    runs.set(report ? [...others, { ...started, report }] : others);
    afterwards?.();
  }

  return {
    get isBusy() {
      return isUnderWay() || justFired.value.length > 0;
    },
    isUnderWay: isUnderWay(),
    report: runs.value.find(isOwn)?.report,
    run: (work) => void run(work),
  };
}

/** The reports on all items of a kind, but for one that shows its own. */
export function useReports(kind: string, except?: string | number): Report[] {
  return useShared(runs).flatMap((run) =>
    run.kind === kind && run.id !== String(except) ? (run.report ?? []) : [],
  );
}

/**
 * A double click or a key that is held down is one press, even if the first has closed a dialog and
 * the second lands on a row or a link that lay beneath.
 */
export function ignoreRepeatedPresses(): void {
  const ignore = (event: Event): void => {
    if ((event.target as Element).closest('input, textarea, select, label, summary')) return;
    event.preventDefault();
    event.stopPropagation();
  };
  addEventListener('click', (event) => event.detail > 1 && ignore(event), true);
  addEventListener(
    'keydown',
    (event) => event.repeat && event.key === 'Enter' && ignore(event),
    true,
  );
}

export function forgetReports(): void {
  runs.set(runs.value.filter(({ report }) => !report));
}

/** A call that got no answer may have been carried out all the same. */
function reportOf(failure: Failure): Report {
  return isUnanswered(failure)
    ? { tone: 'warn', text: `${failure.message}, so it is not known whether that was done` }
    : { tone: 'bad', text: failure.message };
}
