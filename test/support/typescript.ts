import ts from 'typescript';
import { ROOT } from './scratch.js';

/** Compiles files as a strict project of a user's would. */
export function compile(files: string[]) {
  return ts.createProgram(files, {
    strict: true,
    // `tsc --init` turns it on.
    exactOptionalPropertyTypes: true,
    noEmit: true,
    target: ts.ScriptTarget.ES2023,
    lib: ['lib.es2023.d.ts'],
    module: ts.ModuleKind.NodeNext,
    skipLibCheck: true,
    types: ['node'],
    typeRoots: [`${ROOT}/node_modules/@types`],
  });
}

export function errorsOf(program: ts.Program) {
  return ts.getPreEmitDiagnostics(program).map((diagnostic) => {
    const line = diagnostic.file?.getLineAndCharacterOfPosition(diagnostic.start).line + 1;
    return `${diagnostic.file?.fileName.split('/').at(-1)}:${line} ${ts.flattenDiagnosticMessageText(diagnostic.messageText, ' ')}`;
  });
}
