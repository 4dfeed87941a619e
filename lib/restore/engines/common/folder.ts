import fs from 'node:fs';
import path from 'node:path';
import type { Journal } from './adapter';

const MANIFEST = 'baseline.json';
const PART = '.part';

/** A journal in a folder that exists only while it holds something. */
export class FolderJournal implements Journal {
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  pending(): Promise<{ manifest: string } | undefined> {
    return Promise.resolve(this.has(MANIFEST) ? { manifest: this.#read(MANIFEST) } : undefined);
  }

  begin(manifest: string): Promise<void> {
    return Promise.resolve(this.write(MANIFEST, manifest));
  }

  amend(change: (manifest: string) => string): Promise<void> {
    return this.has(MANIFEST) ? this.begin(change(this.#read(MANIFEST))) : Promise.resolve();
  }

  end(): Promise<void> {
    return Promise.resolve(this.remove(MANIFEST));
  }

  parts(): Promise<string[]> {
    const files = this.has('.') ? fs.readdirSync(this.#folder) : [];
    return Promise.resolve(files.filter((file) => file.endsWith(PART)).map((file) => path.basename(file, PART)));
  }

  readPart(name: string): Promise<string> {
    return Promise.resolve(this.#read(name + PART));
  }

  writePart(name: string, text: string): Promise<void> {
    return Promise.resolve(this.write(name + PART, text));
  }

  removePart(name: string): Promise<void> {
    return Promise.resolve(this.remove(name + PART));
  }

  has(file: string): boolean {
    return fs.existsSync(path.join(this.#folder, file));
  }

  /** A kill leaves the whole file or none of it. */
  write(file: string, text: string): void {
    fs.mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
    const draft = path.join(this.#folder, 'draft');
    fs.writeFileSync(draft, text);
    fs.renameSync(draft, path.join(this.#folder, file));
  }

  remove(file: string): void {
    if (!this.has(file)) return;
    fs.unlinkSync(path.join(this.#folder, file));
    if (fs.readdirSync(this.#folder).length === 0) fs.rmdirSync(this.#folder);
  }

  #read(file: string): string {
    return fs.readFileSync(path.join(this.#folder, file), 'utf8');
  }
}
