import js from '@eslint/js';
import globals from 'globals';

export default [
  { ignores: ['target', '.venv', '.aws-sam'] },
  js.configs.recommended,
  { files: ['**/*.mjs'], languageOptions: { globals: globals.node } },
  { files: ['cli/**/*.js'], languageOptions: { globals: globals.browser } },
];
