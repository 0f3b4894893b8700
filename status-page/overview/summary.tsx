import type { VNode } from 'preact';
import type { Overview } from '../../shared/features/status/views';
import { Note } from '../components/note';
import { Application } from './application';
import { Tiles } from './tiles';

/** The top of the page: what is wrong, the figures, and each application's health. */
export function Summary({ overview }: { overview: Overview }): VNode {
  const { problems, unavailable, applications } = overview;
  const sources = unavailable.map(({ source }) => source).join(', ');
  return (
    <>
      {problems.map(({ path, message }) => (
        <Note tone="error">
          Configuration: {path} {message}
        </Note>
      ))}
      {unavailable[0] && (
        <Note tone="warning">
          Could not read {sources}. {unavailable[0].message}
        </Note>
      )}
      <Tiles overview={overview} />
      {applications.map((view) => (
        <Application key={view.id} view={view} />
      ))}
    </>
  );
}
