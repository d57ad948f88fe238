// Finds the configuration file and imports it.
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { messageOf } from '../core/errors.js';
import { lendToRequire, usesTsx } from '../core/tsx.js';
import { misuse } from './failure.js';

const NAMES = ['js', 'mjs', 'ts', 'mts', 'cjs', 'cts'].map((extension) => `swoole.config.${extension}`);

/** Links stay in the path, so that a reload follows one that now leads to a new release. */
export function findConfig(given: string | undefined): string | undefined {
  if (given === undefined) return NAMES.map((name) => resolve(name)).find((file) => existsSync(file));
  if (statSync(given, { throwIfNoEntry: false })?.isFile()) return resolve(given);
  throw misuse(`There is no configuration file ${resolve(given)}.`);
}

/**
 * The URL of the loader that `file` needs, or undefined if Node runs it as it is. The project's tsx comes first:
 * it runs all that Node's type stripping does, and enums and `.js` imports too.
 */
export function typeScriptLoader(file: string, otherwise: string): string | undefined {
  if (!/\.([cm]?ts|[jt]sx)$/.test(file) || usesTsx()) return undefined;
  try {
    return pathToFileURL(createRequire(file).resolve('tsx')).href;
  } catch {
    if ((process.features as { typescript?: unknown }).typescript && file.endsWith('ts')) return undefined;
    throw misuse(
      `Node ${process.versions.node} cannot run ${file} by itself. Run "npm install tsx" in the project, ` +
        `or use Node 22.18 or later, or ${otherwise}.`,
    );
  }
}

async function enableTypeScript(file: string): Promise<void> {
  const loader = typeScriptLoader(file, 'write swoole.config.mjs');
  if (loader || usesTsx()) await lendToRequire();
  if (loader) await import(loader);
}

/** Where the error was thrown, if that is in the user's code. */
function placeOf(error: unknown): string {
  const ours = fileURLToPath(new URL('.', import.meta.url));
  const frames = (error as Error | undefined)?.stack?.matchAll(/^\s+at .*?(\/[^\s()]+:\d+):\d+\)?$/gm) ?? [];
  const place = [...frames].find(([frame]) => !/node:|node_modules/.test(frame) && !frame.includes(ours));
  return place ? ` (at ${place[1].replace(/^\/+/, '/')})` : '';
}

/** What follows the message of a failure to load `file`. */
function adviceFor(error: unknown, file: string): string {
  if (readFileSync(file).subarray(0, 4).includes(0)) return '. It is UTF-16. Save it as UTF-8.';
  if (/outside a module|token 'export'/.test(messageOf(error)))
    return '. Set "type": "module" in package.json, or name the file .mjs or .mts.';
  // The place of a syntax error in an ES module is known only to Node's own report.
  return placeOf(error) || (error instanceof SyntaxError ? `. Run "node ${file}" to see where.` : '');
}

/** Gives the file's default export. */
export async function importConfig(path: string): Promise<unknown> {
  const file = realpathSync(path);
  if (file.endsWith('ts')) await enableTypeScript(file);
  try {
    // On Node 20, a .cts file that comes through import() cannot require an ES package.
    const exported = file.endsWith('.cts')
      ? createRequire(file)(file)
      : (await import(pathToFileURL(file).href)).default;
    // A module that was compiled to CommonJS has it one level down.
    return exported?.__esModule ? exported.default : exported;
  } catch (error) {
    throw misuse(`${path} did not load: ${messageOf(error)}${adviceFor(error, file)}`, error);
  }
}
