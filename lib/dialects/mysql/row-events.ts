import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { type Result, resultSetsOf } from './mysql-call';

/** What `query` returns. */
export class RowEmitter extends EventEmitter {
  stream(options?: object): Readable {
    const stream = new Readable({ ...options, objectMode: true, read() {} });
    this.on('fields', (fields) => stream.emit('fields', fields));
    this.on('result', (row, index) => {
      stream.push(row);
      stream.emit('result', row, index);
    });
    this.on('error', (error: Error) => stream.destroy(error));
    this.on('end', () => stream.destroyed || stream.push(null));
    return stream;
  }
}

/**
 * The events of one connection's queries that have no callback. Their rows are read whole, which frees the real
 * connection for the reader's own statements, so pausing holds back only the events.
 */
export class RowEvents {
  #due: (() => void)[] = [];
  #next = 0;
  #isPaused = false;
  #isEmitting = false;

  deliver(emitter: EventEmitter, error: unknown, result: Result): void {
    const emit = (event: string, ...args: unknown[]): unknown => this.#due.push(() => emitter.emit(event, ...args));
    if (error) emit('error', error);
    for (const [index, [rows, fields]] of error ? [] : resultSetsOf(result).entries()) {
      if (fields) emit('fields', fields, index);
      for (const row of Array.isArray(rows) ? rows : [rows]) {
        emit('result', row, index);
        emit('data', row);
      }
    }
    emit('end');
    this.#emit();
  }

  pause(): void {
    this.#isPaused = true;
  }

  resume(): void {
    this.#isPaused = false;
    this.#emit();
  }

  #emit(): void {
    if (this.#isEmitting) return;
    this.#isEmitting = true;
    try {
      while (!this.#isPaused && this.#next < this.#due.length) this.#due[this.#next++]?.();
    } finally {
      this.#isEmitting = false;
    }
    if (this.#next === this.#due.length) [this.#due, this.#next] = [[], 0];
  }
}
