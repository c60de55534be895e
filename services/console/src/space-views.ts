// The part of views.ts that is about spaces.
import type { Quotas } from '@entente/contracts';

export interface SpaceView {
  name: string;
  isAwake: boolean;
  /** Absent for `default`. */
  quotas?: Quotas | undefined;
  /** Absent if it sleeps, or has not answered. */
  used?: Quotas | undefined;
}

export interface SpaceCalls {
  /** How many the viewer administers. */
  countSpaces(request: Record<string, never>): { count: number };
  /** The first of those whose names hold the search. The one that is being looked at leads. */
  listSpaces(request: { search: string }): { spaces: SpaceView[]; matching: number };
}
