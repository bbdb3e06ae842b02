"""Protection from failures: backup trees and the failover to them, and two live trees that are kept apart."""
