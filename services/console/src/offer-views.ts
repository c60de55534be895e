// The part of views.ts that is about what agents offer, and to whom outside.
import type { Exposure, Link, Skill } from '@entente/contracts';

export interface Doorways {
  exposures: Exposure[];
  /** The door gives out no link's secret. */
  links: Link[];
  /** The viewer is told only of its own exposure, and of no link. */
  isRestricted: boolean;
}

export interface OfferCalls {
  listSkills(request: { agent: string }): Skill[];
  getDoorways(request: { names: string[] }): Doorways;
}
