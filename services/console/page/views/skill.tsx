import type { Skill } from '@entente/contracts';
import type { VNode } from 'preact';
import type { TaskDetails } from '../../src/task-views.js';
import { useAction } from '../actions.js';
import { sameName } from '../format.js';
import { usePoll, type Polled } from '../hooks.js';
import { Result, Results } from '../parts/action.js';
import { AgentLink, Empty, Trouble } from '../parts/basics.js';
import { usePlatform } from '../platform.js';
import { setParams, type Params } from '../route.js';
import { SkillForm } from '../skills/skill-form.js';
import { State, TaskLink } from '../tasks/marks.js';
import { Controls, Standing, TASK_POLLING } from '../tasks/task-panel.js';
import { hasEnded } from '../tasks/wording.js';

const SKILLS_POLLING = { pauseMs: 5000 };

/** A try is a task, so it may take as long as it likes, ask back, and outlast the page. */
export function TrySkill({ params }: { params: Params }): VNode {
  const { agent = '', name = '', task: id } = params;
  const { caller } = usePlatform().status;
  const skills = usePoll('listSkills', { agent }, SKILLS_POLLING);
  const tried = usePoll('getTask', id ? { id, after: 0 } : undefined, TASK_POLLING);
  const skill = skills.value?.find((one) => sameName(one.name, name));
  const onStart = (started: string): void => {
    // The person may have gone elsewhere meanwhile.
    if (location.hash === hash) setParams({ task: started });
  };
  const { hash } = location;
  return (
    <div class="page narrow">
      <h1>
        Try <bdi>{skill?.name ?? name}</bdi>
      </h1>
      <Trouble failure={skills.failure} service="directory" />
      {skills.value && !skill && (
        <Empty title="There is no such skill now">
          <AgentLink name={agent} /> does not list it.
        </Empty>
      )}
      {skill && (
        <>
          {skill.description && <p>{skill.description}</p>}
          <p class="muted">
            This starts a real task for <AgentLink name={agent} />,{' '}
            {caller?.name ? `as ${caller.name}` : 'under a made-up name'}.
          </p>
          <SkillForm
            key={`${skill.name} ${agent}`}
            agent={agent}
            skill={skill}
            refusal={tried.value && { id: id!, issues: tried.value.issues }}
            onStart={onStart}
          />
        </>
      )}
      {id && <Outcome key={id} id={id} polled={tried} />}
      {skill && <Schemas skill={skill} />}
    </div>
  );
}

function Outcome({ id, polled }: { id: string; polled: Polled<TaskDetails> }): VNode {
  const { value, failure, reload } = polled;
  const action = useAction('task', id, reload);
  return (
    <section class="card outcome" aria-label="Outcome">
      <h2 aria-live="polite">
        <TaskLink id={id} /> {value && <State task={value.task} />}
      </h2>
      <Trouble failure={failure} service="tasks service" />
      <Results kind="answer" />
      {value && <Standing task={value.task} onChange={reload} />}
      {value && !hasEnded(value.task) && <Controls task={value.task} action={action} />}
      <Result action={action} />
    </section>
  );
}

function Schemas({ skill: { inputSchema, outputSchema } }: { skill: Skill }): VNode {
  const schemas = Object.entries({ input: inputSchema, output: outputSchema });
  return (
    <>
      {schemas
        .filter(([, schema]) => schema)
        .map(([side, schema]) => (
          <details key={side}>
            <summary>The schema of its {side}</summary>
            <pre class="code">{JSON.stringify(JSON.parse(schema), null, 2)}</pre>
          </details>
        ))}
    </>
  );
}
