// What the view of agents says of an agent's skills, and of its ways through the door.
import type { Exposure, Link } from '@entente/contracts';
import type { VNode } from 'preact';
import type { Doorways } from '../../src/offer-views.js';
import type { AgentView } from '../../src/views.js';
import { dateAndTime, sameName, sentence } from '../format.js';
import { usePoll, type Polled } from '../hooks.js';
import { Badge, Facts, Notice, Trouble } from '../parts/basics.js';
import { CopyButton } from '../parts/kqml.js';
import { usePlatform } from '../platform.js';
import { linkTo } from '../route.js';

const POLLING = { pauseMs: 5000 };
const SKILLS_IN_A_ROW = 3;

export function useDoorways(names: string[]): Polled<Doorways> {
  return usePoll('getDoorways', names.length > 0 ? { names } : undefined, POLLING);
}

/** For a row of the list. */
export function OfferBadges(props: { agent: AgentView; doorways: Polled<Doorways> }): VNode {
  const { name, skills } = props.agent;
  const { value, failure } = props.doorways;
  const exposure = failure ? undefined : value?.exposures.find((one) => sameName(one.name, name));
  const more = skills.length - SKILLS_IN_A_ROW;
  return (
    <>
      {exposure && !exposure.hasLapsed && [<Badge tone="info">exposed</Badge>, ' ']}
      {skills.slice(0, SKILLS_IN_A_ROW).map((skill) => [<Badge>{skill}</Badge>, ' '])}
      {more > 0 && [<Badge>+{more}</Badge>, ' ']}
    </>
  );
}

/** For its panel. */
export function Offers({ agent }: { agent: AgentView }): VNode {
  return (
    <>
      <Skills agent={agent} />
      <Door agent={agent} />
    </>
  );
}

function Skills({ agent: { name, skills } }: { agent: AgentView }): VNode | null {
  const request = skills.length > 0 ? { agent: name } : undefined;
  const { value } = usePoll('listSkills', request, POLLING);
  if (!request) return null;
  return (
    <>
      <h3>Skills</h3>
      <ul class="skills">
        {skills.map((skill) => (
          <li key={skill}>
            <p class="grow">
              <b>{skill}</b>{' '}
              <span class="muted">{value?.find((one) => one.name === skill)?.description}</span>
            </p>
            <a
              class="button"
              aria-label={`Try ${skill}`}
              href={linkTo('skill', { agent: name, name: skill })}
            >
              Try
            </a>
          </li>
        ))}
      </ul>
    </>
  );
}

function Door({ agent: { name, dialect } }: { agent: AgentView }): VNode {
  const { value, failure } = useDoorways([name]);
  const { caller } = usePlatform().status;
  const { exposures: [exposure] = [], links: [link] = [], isRestricted } = value ?? {};
  const isKnown = !isRestricted || sameName(caller?.name ?? '', name);
  return (
    <>
      <h3>A2A</h3>
      <Trouble failure={failure} service="door" isStale={Boolean(exposure ?? link)} />
      {link && <LinkFacts link={link} />}
      {isRestricted && dialect === 'a2a' && (
        <p class="muted">It is a link to an outside agent. Only an administrator sees where.</p>
      )}
      {exposure && <Address exposure={exposure} />}
      {value && !failure && !exposure && (
        <p class="muted">
          {isKnown
            ? ['Outsiders cannot reach it until ', <code>entente expose</code>, ' lets them.']
            : 'Only its owner and administrators see whether it is exposed.'}
        </p>
      )}
    </>
  );
}

function Address({ exposure: { url, isRaw, hasLapsed } }: { exposure: Exposure }): VNode {
  if (hasLapsed)
    return (
      <Notice tone="warn">An earlier holder of this name was exposed. This one is not.</Notice>
    );
  return (
    <>
      <div class="address">
        <code class="code grow">{url}</code>
        <CopyButton text={url} />
      </div>
      <p class="muted">
        Its card is at <code>.well-known/agent-card.json</code> under that address.
        {isRaw && ' It is exposed raw, so it gets whatever callers send.'}
      </p>
    </>
  );
}

function LinkFacts({ link: { url, hasSecret, linkedAtMs, problem } }: { link: Link }): VNode {
  return (
    <>
      <Facts
        facts={[
          ['Links to', <code>{url}</code>],
          ['Credential', hasSecret ? 'set, and never shown' : 'none'],
          ['Linked', dateAndTime(linkedAtMs)],
        ]}
      />
      {problem && <Notice tone="warn">{sentence(problem)}</Notice>}
    </>
  );
}
