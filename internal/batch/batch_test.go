package batch_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/batch"
)

func TestLatecomersShareTheNextCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		finish := make(chan error)
		var calls [][]string
		group := batch.New(func(keys []string) (values []string, err error) {
			calls = append(calls, keys)
			for _, key := range keys {
				values = append(values, fmt.Sprint(key, len(calls)))
			}
			return values, <-finish
		})
		results := make(chan string, 8)
		ask := func(ctx context.Context, key string) {
			go func() {
				value, err := group.Do(ctx, key)
				results <- fmt.Sprint(value, err)
			}()
			synctest.Wait()
		}
		impatient, cancel := context.WithCancel(t.Context())
		ask(t.Context(), "a")
		ask(t.Context(), "a")
		ask(impatient, "b")
		ask(t.Context(), "b")
		cancel()
		require.Equal(t, "context canceled", <-results)

		finish <- nil
		require.Equal(t, "a1<nil>", <-results)
		synctest.Wait()
		ask(t.Context(), "c")
		finish <- nil
		require.ElementsMatch(t, []string{"a2<nil>", "b2<nil>"}, []string{<-results, <-results})
		finish <- errors.New("down")
		require.Equal(t, "down", <-results)
		require.Equal(t, [][]string{{"a"}, {"a", "b"}, {"c"}}, calls)
	})
}
