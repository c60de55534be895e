import { changed, unchanged, type Change, type Commitment } from './commitment.js';
import type { ReadingContext } from './conversation-rules.js';
import { speaksForDebtor } from './endings.js';
import { addresseeIn } from './terms.js';
import { awaitsAnswer } from './transitions.js';
import { isSame, type Utterance } from './utterance.js';

/** Past this many, anyone may answer, so that the list stays short. */
const MAX_PASSED_TO = 64;

/** Notes that the debtor has put its question to another, under the asker's `:sender` and label. */
export function passOn(commitment: Commitment, said: Utterance, context: ReadingContext): Change {
  const { debtor, creditor, label, passedTo = [] } = commitment;
  const isSameQuestion = isSame(said.sender, creditor) && isSame(said.label, label);
  if (!debtor || !isSameQuestion || !awaitsAnswer(commitment) || !speaksForDebtor(commitment, said))
    return unchanged(commitment);
  const [name, id] = addresseeIn(said, context);
  if (passedTo.some((one) => !one.name || isSame(one.name, name))) return unchanged(commitment);
  const next = passedTo.length < MAX_PASSED_TO ? { name, id } : { name: '' };
  const passed = { ...commitment, passedTo: [...passedTo, next] };
  return changed(passed, 'passed-on', said.mail.acceptedAtMs, name && `to ${name}`);
}
