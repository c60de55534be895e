import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'vitest';
import { ROOT } from '../support/programs.js';
import { followPage } from './support/page.mjs';

const guides = readdirSync(join(ROOT, 'docs/guides')).map((name) => `docs/guides/${name}`);

it.for(['README.md', 'docs/tutorial.md', ...guides])(
  'does what %s says, and sees what it shows',
  { timeout: 180_000 },
  (page) => followPage(page),
);
