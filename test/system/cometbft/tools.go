//go:build tools

// Pins the node that the tests run, and all that it is built from.
package tools

import _ "github.com/cometbft/cometbft/cmd/cometbft"
