import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// Imports point down this list. See docs/architecture.md.
const ROOMS = [
  'runners',
  'factory',
  'database',
  'restore',
  'queries',
  'scope',
  'connection',
  'dialects',
  'intercept',
  'sql',
  'support',
];

const importsPointDown = ROOMS.slice(1).map((room, index) => ({
  files: [`lib/${room}/**`],
  rules: {
    'no-restricted-imports': [
      'error',
      { patterns: [{ regex: `^(\\.\\./)+((index|core)$|(${ROOMS.slice(0, index + 1).join('|')})(/|$))` }] },
    ],
  },
}));

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['test/**', 'examples/**/test/**'], languageOptions: { globals: globals.mocha } },
  {
    files: ['lib/**/*.{ts,mts}'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
      // A test's own error, and a driver's, are passed on whatever they are.
      '@typescript-eslint/only-throw-error': 'off',
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
    },
  },
  importsPointDown,
  {
    // The package has no other file for them to load.
    files: ['lib/runners/**'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '^(\\.\\./)+(?!\\.\\./|core(\\.js)?$|common/|matchers/)' }] },
      ],
    },
  },
);
