import { useState } from 'preact/hooks';
import { withStorage } from './storage.js';

export const THEMES = ['auto', 'light', 'dark'] as const;
export type Theme = (typeof THEMES)[number];

const KEY = 'entente-theme';

export function applyTheme(theme = storedTheme()): void {
  document.documentElement.dataset.theme = theme;
}

function storedTheme(): Theme {
  const stored = withStorage('localStorage', (storage) => storage.getItem(KEY));
  return THEMES.find((theme) => theme === stored) ?? 'auto';
}

export function useTheme(): [Theme, (theme: Theme) => void] {
  const [theme, setTheme] = useState(storedTheme);
  const choose = (chosen: Theme): void => {
    withStorage('localStorage', (storage) => storage.setItem(KEY, chosen));
    applyTheme(chosen);
    setTheme(chosen);
  };
  return [theme, choose];
}
