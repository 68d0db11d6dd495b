package lease

import "time"

// Max is the longest lease.
const Max = time.Second

// Within reports whether less than length has passed between two readings of [time.Now].
//
// Go's monotonic clock stands still while the machine is suspended, and its wall clock can be set
// back. So both must agree.
func Within(length time.Duration, since, now time.Time) bool {
	return bothWithin(length, now.Sub(since), time.Duration(now.UnixNano()-since.UnixNano()))
}

func bothWithin(length, monotonic, wall time.Duration) bool {
	return monotonic < length && wall < length
}

// withMargin returns how long one machine must wait for length to have passed on another.
// A time daemon may run a clock a twelfth fast or slow while it corrects it, and a fifth
// covers two machines that do so in opposite directions.
func withMargin(length time.Duration) time.Duration { return length + length/5 }
