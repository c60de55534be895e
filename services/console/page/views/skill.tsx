import type { Skill } from '@entente/contracts';
import type { VNode } from 'preact';
import { sameName } from '../format.js';
import { usePoll } from '../hooks.js';
import { Results } from '../parts/action.js';
import { AgentLink, Empty, Trouble } from '../parts/basics.js';
import { usePlatform } from '../platform.js';
import { setParams, type Params } from '../route.js';
import { SkillForm } from '../skills/skill-form.js';
import { TaskPanel, useTask } from '../tasks/task-panel.js';

const SKILLS_POLLING = { pauseMs: 5000 };

/** A try is a task, so it may take as long as it likes, ask back, and outlast the page. */
export function TrySkill({ params }: { params: Params }): VNode {
  const { agent = '', name = '', id } = params;
  const { caller } = usePlatform().status;
  const skills = usePoll('listSkills', { agent }, SKILLS_POLLING);
  const tried = useTask(params);
  const skill = skills.value?.find((one) => sameName(one.name, name));
  const { hash } = location;
  const onStart = (started: string): void => {
    // The person may have gone elsewhere meanwhile.
    if (location.hash === hash) setParams({ id: started, after: '' });
  };
  return (
    <>
      <div class="page">
        <div class="stack column">
          <h1>
            Try <bdi>{skill?.name ?? name}</bdi>
          </h1>
          <Trouble failure={skills.failure} service="directory" />
          <Results kind="answer" />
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
          {skill && <Schemas skill={skill} />}
        </div>
      </div>
      {id && <TaskPanel key={id} params={params} polled={tried} />}
    </>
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
