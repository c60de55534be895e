// What a person has typed and not sent. It outlasts a change of view and a reload, within one tab
// and one login. What says which things are shown belongs in the URL instead (route.ts).
import { Shared, useShared } from './shared.js';
import { withStorage } from './storage.js';

const KEY = 'entente-drafts';
const MAX_DRAFTS = 50;

interface Drafts {
  owner: string;
  /** The latest last. */
  texts: [key: string, text: string][];
}

const drafts = new Shared<Drafts>({ owner: '', texts: [] });

/** Call it when it is known who is looking. Anyone else's drafts are erased. */
export function openDrafts(owner: string): void {
  const stored = withStorage(
    'sessionStorage',
    (storage) => JSON.parse(storage.getItem(KEY) ?? 'null') as Drafts | null,
  );
  save(stored?.owner === owner ? stored : { owner, texts: [] });
}

export function eraseDrafts(): void {
  save({ owner: '', texts: [] });
}

export function setDraft(key: string, text: string): void {
  const { owner, texts } = drafts.value;
  const others = texts.filter(([other]) => other !== key).slice(1 - MAX_DRAFTS);
  save({ owner, texts: [...others, [key, text]] });
}

export function useDraft(key: string, initial = ''): [string, (text: string) => void] {
  const text = useShared(drafts).texts.find(([one]) => one === key)?.[1];
  return [text ?? initial, (typed) => setDraft(key, typed)];
}

function save(value: Drafts): void {
  drafts.set(value);
  withStorage('sessionStorage', (storage) => {
    // If the new one does not fit, an older one must not pass for it.
    storage.removeItem(KEY);
    storage.setItem(KEY, JSON.stringify(value));
  });
}
