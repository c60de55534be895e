import type { VNode } from 'preact';
import type { JobStep, TaskView, Typed } from '../../src/task-views.js';
import { useAction, type Report } from '../actions.js';
import { call } from '../api.js';
import { useDraft } from '../drafts.js';
import { ActionButton } from '../parts/action.js';
import { Content, ContentInput, submitting, syntaxErrorIn, TypeChoice } from '../parts/content.js';

interface QuestionProps {
  task: TaskView;
  step: JobStep;
  onChange: () => void;
}

/** What a task has asked back, and the form that answers it. Reports are of the kind "answer". */
export function Question(props: QuestionProps): VNode {
  const { task, step } = props;
  return (
    <>
      {step.said.map((said, index) => (
        <Content key={index} said={said} />
      ))}
      {task.mayAnswer ? (
        <AnswerForm {...props} />
      ) : (
        <p class="muted">
          Only {!task.isUnattended && [<bdi>{task.asker}</bdi>, ' or ']}an administrator can answer.
        </p>
      )}
    </>
  );
}

function AnswerForm({ task: { id }, step: { name }, onChange }: QuestionProps): VNode {
  const key = `answer ${id} ${name}`;
  const action = useAction('answer', key, onChange);
  const [text, setText] = useDraft(key);
  const [type, setType] = useDraft(`type of ${key}`, 'text');
  const content = { type, text } as Typed;
  const error = text.trim() && syntaxErrorIn(content);
  const isReady = text.trim() !== '' && !error;

  async function answer(): Promise<Report> {
    await call('answerTask', { id, step: name, content });
    setText('');
    return { tone: 'good', text: `answered the question of task ${id}` };
  }

  return (
    <div class="answer" onKeyDown={submitting(() => isReady && action.run(answer))}>
      <ContentInput
        label={`Your answer to task ${id}`}
        text={text}
        setText={setText}
        errors={error ? [error] : []}
      />
      <div class="actions">
        <ActionButton class="primary" action={action} work={answer} disabled={!isReady}>
          Answer
        </ActionButton>
        <TypeChoice type={type} setType={setType} />
      </div>
    </div>
  );
}
