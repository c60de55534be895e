import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { setParams, type Params } from '../route.js';

const TYPING_PAUSE_MS = 200;

interface FieldProps {
  label: string;
  /** The parameter of the view that it edits. */
  name: string;
  params: Params;
  placeholder?: string;
  suggestions?: string[];
  /** The id of the text that says what is wrong with it. */
  errorId?: string;
  isWide?: boolean;
}

/** A filter, whose text is kept in the URL. */
export function Field(props: FieldProps): VNode {
  const { label, name, params, placeholder, suggestions, errorId, isWide } = props;
  const input = useRef<HTMLInputElement>(null);
  const timer = useRef<ReturnType<typeof setTimeout> | undefined>(undefined);
  const value = params[name] ?? '';
  useEffect(() => {
    if (!timer.current && input.current!.value.trim() !== value) input.current!.value = value;
  }, [value]);
  useEffect(() => () => clearTimeout(timer.current), []);

  const onInput = (): void => {
    clearTimeout(timer.current);
    timer.current = setTimeout(() => {
      timer.current = undefined;
      setParams({ [name]: input.current!.value.trim(), page: '' });
    }, TYPING_PAUSE_MS);
  };
  return (
    <label class={isWide ? 'field wide' : 'field'}>
      <span>{label}</span>
      <input
        ref={input}
        type="search"
        placeholder={placeholder}
        list={`${name}-suggestions`}
        autocomplete="off"
        spellcheck={false}
        aria-invalid={errorId !== undefined}
        aria-describedby={errorId}
        onInput={onInput}
      />
      <datalist id={`${name}-suggestions`}>
        {suggestions?.map((text) => (
          <option key={text} value={text} />
        ))}
      </datalist>
    </label>
  );
}

export function Switch({
  label,
  name,
  params,
}: Pick<FieldProps, 'label' | 'name' | 'params'>): VNode {
  return (
    <label class="switch">
      <input
        type="checkbox"
        checked={Boolean(params[name])}
        onChange={({ currentTarget }) =>
          setParams({ [name]: currentTarget.checked ? 'yes' : '', page: '' })
        }
      />
      {label}
    </label>
  );
}
